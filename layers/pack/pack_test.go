package pack_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/pack"
	"github.com/stackrun/stackrun/layertest"
)

func bulk(to string, sizes ...int) []layertest.Event {
	var events []layertest.Event
	for i, size := range sizes {
		data := []byte(strings.Repeat(string(rune('a'+i)), size))
		events = append(events, layertest.Event{Kind: core.Datagram, Flags: core.Bulk, Peer: layertest.Member(to), Data: data})
	}
	return events
}

func TestABurstFillsDatagramsAndSurvivesReordering(t *testing.T) {
	k := layertest.New(t, pack.Layer, layertest.Config{})
	messages := bulk("b", 100, 1000, 1000, 3, 1380, 700)
	k.Down(messages...)
	datagrams := k.Transit()
	require.Len(t, datagrams, 4)
	for _, d := range datagrams[:3] {
		assert.Len(t, d.Data, 1400)
	}
	slices.Reverse(datagrams)
	k.Up(datagrams...)
	assert.ElementsMatch(t, layertest.Texts(messages), layertest.Texts(k.TakeUp()))
}

func TestALostDatagramTakesOnlyItsOwnMessages(t *testing.T) {
	k := layertest.New(t, pack.Layer, layertest.Config{})
	messages := bulk("b", 900, 900, 900, 900)
	k.Down(messages...)
	k.Up(k.Transit()[1:]...)
	assert.Equal(t, layertest.Texts(messages[2:]), layertest.Texts(k.TakeUp()))
}

func TestControlGoesAloneBehindTheBulk(t *testing.T) {
	k := layertest.New(t, pack.Layer, layertest.Config{})
	k.Down(slices.Concat(bulk("b", 5, 5), bulk("c", 5), []layertest.Event{{Kind: core.Datagram, Data: []byte("token")}})...)
	out := k.TakeDown()
	require.Len(t, out, 3)
	assert.Equal(t, "\x00token", string(out[2].Data))
}
