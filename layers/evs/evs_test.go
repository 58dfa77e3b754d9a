package evs_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/evs"
	"github.com/stackrun/stackrun/layertest"
)

// number stands in for the ordering layer of a member that is alone.
func number(k *layertest.Kit, seq *uint64) {
	for casts := k.Transit(); len(casts) > 0; casts = k.Transit() {
		for _, e := range casts {
			*seq++
			e.Seq = *seq
			k.Up(e)
		}
	}
}

func story(events []layertest.Event) []string {
	texts := layertest.Texts(events)
	for i, e := range events {
		if view, ok := e.Body.(*core.View); ok {
			texts[i] = view.String()
		}
	}
	return texts
}

func TestASafeCastHoldsItsLaneUntilStable(t *testing.T) {
	k, seq := layertest.New(t, evs.Layer, layertest.Config{}), uint64(0)
	k.Up(layertest.Event{Body: layertest.View(1, "a")})
	k.Cast("before")
	k.Down(layertest.Event{Kind: core.Cast, Flags: core.Safe, Data: []byte("safe")})
	k.Cast("behind")
	number(k, &seq)
	assert.Equal(t, []string{"{a}", "before"}, story(k.TakeUp()))
	k.Up(layertest.Event{Kind: core.Stable, Seq: 2})
	assert.Equal(t, []string{"safe", "behind"}, story(k.TakeUp()))
}

func TestAnInterruptedRecoveryIsInvisible(t *testing.T) {
	k, seq := layertest.New(t, evs.Layer, layertest.Config{}), uint64(0)
	k.Up(layertest.Event{Body: layertest.View(1, "a")})
	k.Cast("unnumbered")
	leftover := k.Transit()[0]
	leftover.Flags = core.Leftover
	block, frozen := layertest.Event{Body: &core.BlockCause{}}, layertest.Event{Kind: core.Frozen}
	k.Up(block)
	k.Down(layertest.Event{Kind: core.Freeze})
	k.Up(leftover, frozen, layertest.Event{Body: layertest.View(2, "a", "b")}, block)
	k.Cast("deferred")
	k.TakeDown()
	k.Up(frozen, layertest.Event{Body: layertest.View(3, "a")})
	number(k, &seq)
	assert.Equal(t, []string{"{a}", "unnumbered", "transitional {a}", "{a}", "deferred"}, story(k.TakeUp(core.Cast, core.ViewChange)))
}
