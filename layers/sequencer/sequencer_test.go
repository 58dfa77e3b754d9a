package sequencer_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/sequencer"
	"github.com/stackrun/stackrun/layertest"
)

func TestCastsWaitForRoomInTheHistory(t *testing.T) {
	member := func(name string) *layertest.Kit {
		k := layertest.New(t, sequencer.Layer, layertest.Config{Name: name, Options: map[string]string{"history": "2"}})
		k.Down(layertest.Event{Body: &core.StartView{View: layertest.View(2, "a", "b")}})
		return k
	}
	a, b := member("a"), member("b")
	for _, text := range []string{"one", "two", "three"} {
		a.Down(layertest.Event{Kind: core.Cast, Data: []byte(text)})
	}
	assert.Equal(t, []string{"one", "two"}, layertest.Texts(a.TakeUp(core.Cast)))
	b.Down(layertest.Event{Kind: core.Cast, Data: []byte("four")})
	for range 4 {
		b.Up(a.Transit()...)
		a.Up(b.Transit()...)
	}
	rest := layertest.Texts(a.TakeUp(core.Cast))
	assert.ElementsMatch(t, []string{"three", "four"}, rest)
	assert.NoError(t, a.Err())
	assert.Equal(t, append([]string{"one", "two"}, rest...), layertest.Texts(b.TakeUp(core.Cast)))
}
