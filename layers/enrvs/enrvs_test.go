package enrvs_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
	"github.com/stackrun/stackrun/layertest"
)

func TestAMergeIsFlushedAndWidensTheSubview(t *testing.T) {
	a, b := layertest.New(t, enrvs.Layer, layertest.Config{}), layertest.New(t, enrvs.Layer, layertest.Config{Name: "b"})
	converse := func() {
		for range 4 {
			casts := append(a.Transit(), b.Transit()...)
			a.Up(casts...)
			b.Up(casts...)
		}
	}
	view := layertest.Event{Body: layertest.View(2, "a", "b")}
	a.Up(view)
	b.Up(view)
	for _, merge := range []*enrvs.Merge{{}, {Subviews: true}} {
		converse()
		a.Down(layertest.Event{Kind: core.Cast, Data: []byte("too early"), Body: &enrvs.Scope{To: enrvs.Subview}})
		b.Down(layertest.Event{Body: merge})
	}
	converse()
	a.Down(layertest.Event{Kind: core.Cast, Data: []byte("together"), Body: &enrvs.Scope{To: enrvs.Subview}})
	converse()
	var story []string
	for _, e := range b.TakeUp(core.Cast, new(enrvs.EView).EventKind()) {
		if story = append(story, string(e.Data)); e.Kind != core.Cast {
			story[len(story)-1] = fmt.Sprint(e.Body)
		}
	}
	assert.Equal(t, []string{"(a) (b)", "[(a)(b)]", "(a b)", "together"}, story)
}

func TestALeaveWaitsForCastsBehindTheMembersMarker(t *testing.T) {
	a := layertest.New(t, enrvs.Layer, layertest.Config{})
	a.Up(layertest.Event{Body: layertest.View(1, "a")})
	a.Up(a.Transit()...)
	a.Down(layertest.Event{Body: &enrvs.Merge{}})
	a.Up(a.Transit()...)
	a.Down(layertest.Event{Kind: core.Cast, Data: []byte("last")})
	inFlight := a.Transit()
	a.Down(layertest.Event{Kind: core.Leave})
	assert.Empty(t, a.TakeDown(core.Leave))
	a.Up(inFlight...)
	assert.Len(t, a.TakeUp(core.Cast), 1)
	assert.Len(t, a.TakeDown(core.Leave), 1)
}
