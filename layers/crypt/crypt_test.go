package crypt_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/crypt"
	"github.com/stackrun/stackrun/layertest"
)

func withKey(t *testing.T, digit string, seed byte) *layertest.Kit {
	return layertest.New(t, crypt.Layer, layertest.Config{Secret: "# a comment\r\n" + strings.Repeat(digit, 64) + "\r\n", Seed: seed})
}

func seal(k *layertest.Kit, count int) []layertest.Event {
	k.Down(slices.Repeat([]layertest.Event{{Kind: core.Datagram, Data: []byte("a secret")}}, count)...)
	return k.Transit()
}

func TestOnlyWhatIsAuthenticAndNewGoesUp(t *testing.T) {
	b, sealed := withKey(t, "a", 1), seal(withKey(t, "A", 2), 2)
	assert.NotContains(t, string(sealed[0].Data), "secret")
	for i := range sealed[0].Data {
		forged := slices.Clone(sealed[0].Data)
		forged[i] ^= 1
		b.Up(layertest.Event{Kind: core.Datagram, Data: forged})
	}
	b.Up(seal(withKey(t, "b", 2), 1)...)
	assert.Empty(t, b.TakeUp())

	b.Up(sealed[1], sealed[0], sealed[1], sealed[0])
	assert.Equal(t, []string{"a secret", "a secret"}, layertest.Texts(b.TakeUp()))
	assert.EqualValues(t, 2, b.Metric("replayed"))

	restarted := seal(withKey(t, "a", 3), 1)
	assert.NotEqual(t, sealed[0].Data[29:], restarted[0].Data[29:], "the same counter, under another session's key")
	b.Up(restarted...)
	assert.Len(t, b.TakeUp(), 1)
}
