package mbrship_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/mbrship"
	"github.com/stackrun/stackrun/layertest"
)

// run answers each Block with Frozen, as a stack would, and returns the views of each member.
func run(a, b *layertest.Kit, connected bool) (views [2][]string) {
	for range 40 {
		for i, k := range []*layertest.Kit{a, b} {
			k.Advance(time.Millisecond)
			for _, e := range k.TakeUp(core.Block, core.ViewChange) {
				if view, ok := e.Body.(*core.View); ok {
					views[i] = append(views[i], view.String())
				} else {
					k.Up(layertest.Event{Kind: core.Frozen})
				}
			}
		}
		if ab, ba := a.Transit(), b.Transit(); connected {
			a.Up(ba...)
			b.Up(ab...)
		}
	}
	return views
}

func reach(members ...core.Member) layertest.Event {
	return layertest.Event{Body: &core.ReachSet{Members: members}}
}

func TestAViewShrinksBeforeItMergesWithAMemberThatLeftIt(t *testing.T) {
	a, b := layertest.New(t, mbrship.Layer, layertest.Config{}), layertest.New(t, mbrship.Layer, layertest.Config{Name: "b", Seed: 1})
	a.Up(reach(b.Self()))
	b.Up(reach(a.Self()))
	assert.Equal(t, [2][]string{{"{a}", "{a, b}"}, {"{b}", "{a, b}"}}, run(a, b, true))

	a.Up(reach())
	assert.Equal(t, [2][]string{{"{a}"}, nil}, run(a, b, false))

	a.Up(reach(b.Self()))
	assert.Equal(t, [2][]string{{"{a, b}"}, {"{b}", "{a, b}"}}, run(a, b, true))
}
