// Package scenario has scripted failures, in the simulator.
package scenario

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/sim"
	"github.com/stackrun/stackrun/spec"
	"github.com/stackrun/stackrun/stacks"
)

const ms = time.Millisecond

type group struct {
	*sim.Group
	t   testing.TB
	log *bytes.Buffer
}

// load takes a built-in stack's name, with more layers joined by plus signs.
func load(t testing.TB, name string, sets ...string) *stacks.Descriptor {
	names := strings.Split(name, "+")
	d, err := stacks.Load(names[0], sets...)
	require.NoError(t, err)
	for _, layer := range names[1:] {
		d, err = d.With(core.Part{Definition: core.Lookup(layer)})
		require.NoError(t, err)
	}
	return d
}

func start(t testing.TB, config sim.Config) *group {
	g := &group{t: t, log: &bytes.Buffer{}}
	config.Log = slog.New(slog.NewTextHandler(g.log, nil))
	var err error
	g.Group, err = sim.New(config)
	require.NoError(t, err)
	return g
}

// formed returns a group of a, b and so on, in one view.
func formed(t testing.TB, stack string, size int, seed uint64, sets ...string) *group {
	g := start(t, sim.Config{Stack: load(t, stack, sets...), Names: sim.Names(size), Seed: seed})
	g.converge(5 * time.Second)
	g.Run(200 * ms)
	return g
}

func (g *group) await(limit time.Duration, what string, done func() bool) {
	g.t.Helper()
	require.True(g.t, g.RunUntil(limit, done), "waited %v for %s; error: %v", limit, what, g.Err())
}

// converge asks only now and then, since the question is costly in a large group.
func (g *group) converge(limit time.Duration) {
	g.t.Helper()
	for end := g.Now() + limit; !g.Converged(); g.Run(5 * ms) {
		require.Less(g.t, g.Now(), end, "no common view within %v; error: %v", limit, g.Err())
	}
}

func (g *group) settle() {
	g.t.Helper()
	require.NoError(g.t, g.Settle(sim.DefaultWithin))
}

// stream has each member cast for that long.
func (g *group) stream(size int, gap, lasting time.Duration) {
	for _, m := range g.Members() {
		g.Do(sim.Step{Op: sim.Cast, Host: m.Name(), Size: size, Gap: gap, Count: int(lasting / gap)})
	}
}

// count counts a member's events of one kind since that time.
func (g *group) count(name string, kind spec.EventKind, since time.Duration) int {
	count := 0
	for _, e := range g.Member(name).Events() {
		if e.Kind == kind && e.At >= since && (e.View == nil || !e.View.Transitional) {
			count++
		}
	}
	return count
}

func (g *group) viewChanges(since time.Duration) int {
	most := 0
	for _, m := range g.Members() {
		most = max(most, g.count(m.Name(), spec.Installed, since))
	}
	return most
}

// story lists a member's views and deliveries since that time.
func (g *group) story(name string, since time.Duration) []string {
	var story []string
	for _, e := range g.Member(name).Events() {
		switch {
		case e.At < since:
		case e.Kind == spec.Installed:
			story = append(story, e.View.String())
		case e.Kind == spec.Delivered:
			story = append(story, e.Text)
		}
	}
	return story
}

func eachSeed(t *testing.T, stacks []string, seeds uint64, test func(t *testing.T, stack string, seed uint64)) {
	for _, stack := range stacks {
		t.Run(stack, func(t *testing.T) {
			for seed := uint64(0); seed < seeds && !t.Failed(); seed++ {
				t.Log("seed", seed)
				test(t, stack, seed)
			}
		})
	}
}

var ordered = []string{"total", "vsync"}
