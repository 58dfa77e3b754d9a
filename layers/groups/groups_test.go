package groups_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/groups"
	"github.com/stackrun/stackrun/layertest"
	"github.com/stackrun/stackrun/sim"
	"github.com/stackrun/stackrun/spec"
	"github.com/stackrun/stackrun/stacks"
)

func TestACastGoesOnceToEachMemberOfItsGroups(t *testing.T) {
	a, b := layertest.New(t, groups.Layer, layertest.Config{}), layertest.New(t, groups.Layer, layertest.Config{Name: "b"})
	cast := func(k *layertest.Kit, scopes ...core.Body) {
		for _, scope := range scopes {
			k.Down(layertest.Event{Kind: core.Cast, Data: []byte("hi"), Body: scope})
		}
		casts := append(a.Transit(), b.Transit()...)
		a.Up(casts...)
		b.Up(casts...)
	}
	view := layertest.Event{Body: layertest.View(2, "a", "b")}
	a.Up(view)
	b.Up(view)
	cast(a)
	cast(b, &groups.Join{Client: "x", Group: "red"}, &groups.Join{Client: "x", Group: "blue"}, &groups.Join{Group: "blue"})
	cast(a, &groups.To{Groups: []string{"red", "blue"}}, &groups.To{Groups: []string{"green"}}, &groups.Join{Group: "red"})
	cast(b, &groups.Leave{Client: "x"})
	var story []string
	for _, e := range b.TakeUp() {
		switch body := e.Body.(type) {
		case *groups.View:
			story = append(story, fmt.Sprint(body.Group, body.Members))
		case *groups.To:
			story = append(story, fmt.Sprintf("%s to %q", e.Data, body.Receivers))
		case *groups.Left:
			story = append(story, "left "+body.Group)
		}
	}
	assert.Equal(t, []string{"red[x@b]", "blue[x@b]", "blue[b x@b]", `hi to ["" "x"]`, "red[a x@b]", "left blue", "blue[b]", "left red", "left "}, story)
}

func TestMembershipsUpToTheLimitSurviveAMerge(t *testing.T) {
	stack, err := stacks.Load("transis")
	require.NoError(t, err)
	g, err := sim.New(sim.Config{Stack: stack, Names: sim.Names(2)})
	require.NoError(t, err)
	g.Partition([]string{"a"})
	for i := range groups.MaxMemberships + 1 {
		require.NoError(t, g.Member("a").Submit(core.Outgoing{Scope: &groups.Join{Client: strconv.Itoa(i % 256), Group: strconv.Itoa(i / 2)}}))
	}
	last := strconv.Itoa(groups.MaxMemberships/2 - 1)
	require.NoError(t, g.Member("b").Submit(core.Outgoing{Scope: &groups.Join{Group: last}}))
	g.Run(sim.DefaultWithin)
	events := g.Member("a").Events()
	assert.IsType(t, &groups.Refused{}, events[len(events)-1].Note)
	g.Heal()
	g.Run(sim.DefaultWithin)
	events = g.Member("b").Events()
	require.Equal(t, spec.Noted, events[len(events)-1].Kind)
	assert.Equal(t, []string{"254", "255", ""}, core.FactOf(events[len(events)-1].Note).Clients)
}
