package sim_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/sim"
	"github.com/stackrun/stackrun/spec"
	"github.com/stackrun/stackrun/stacks"
)

func load(t testing.TB, name string) *stacks.Descriptor {
	d, err := stacks.Load(name)
	require.NoError(t, err)
	return d
}

func TestBuiltInStacksKeepTheirGuarantees(t *testing.T) {
	for _, name := range stacks.Names() {
		plain := load(t, name)
		relayed, err := plain.With(core.Part{Definition: core.Lookup("relay")})
		require.NoError(t, err)
		for seeds, stack := range map[int]*stacks.Descriptor{60: plain, 15: relayed} {
			report, err := sim.Hunt(t.Context(), sim.Trial{Stack: stack}, sim.Search{First: 1, Seeds: seeds})
			require.NoError(t, err)
			require.Nil(t, report.Failure, "%v: %v", stack.LayerNames(), report.Failure)
			assert.Equal(t, seeds, report.Passed)
			assert.Positive(t, report.Deliveries)
		}
	}
}

func TestASeedReplaysByteForByte(t *testing.T) {
	for _, name := range stacks.Names() {
		trial := sim.Trial{Stack: load(t, name)}
		play := func(seed uint64) *sim.Group {
			g, err := trial.Play(trial.Draw(seed))
			require.NoError(t, err)
			return g
		}
		for seed := range uint64(5) {
			first, second := play(seed), play(seed)
			require.Equal(t, first.Traffic(), second.Traffic(), "%s, seed %d", name, seed)
			require.True(t, assert.ObjectsAreEqual(first.History(), second.History()))
			require.NotEqual(t, first.Traffic().Digest, play(seed+100).Traffic().Digest)
		}
	}
}

func TestAFailureIsShrunkAndIsTheSameOnAnyNumberOfCores(t *testing.T) {
	trial := sim.Trial{Stack: load(t, "vsync"), Check: core.Properties{core.TotalOrder}}
	one, err := sim.Hunt(t.Context(), trial, sim.Search{First: 1, Seeds: 20, Workers: 1})
	require.NoError(t, err)
	many, err := sim.Hunt(t.Context(), trial, sim.Search{First: 1, Seeds: 20, Workers: 4})
	require.NoError(t, err)
	require.NotNil(t, one.Failure)
	assert.Equal(t, one.Failure.Error(), many.Failure.Error())
	assert.LessOrEqual(t, len(one.Failure.Schedule.Steps), 3)
	v, ok := errors.AsType[*spec.Violation](one.Failure)
	require.True(t, ok)
	assert.Len(t, v.Messages, 2)
	assert.Len(t, v.Members, 2)
}

func TestAStepForAnUnknownHostIsAnError(t *testing.T) {
	g, err := sim.New(sim.Config{Stack: load(t, "total"), Names: sim.Names(2)})
	require.NoError(t, err)
	g.Crash("z")
	assert.ErrorContains(t, g.Check(), `unknown host "z"`)
}

// A tally casts a greeting in each view, and keeps what it delivers there.
type tally struct {
	member *sim.Member
	seen   []string
}

func (a *tally) OnView(view *core.View) {
	if !view.Transitional {
		a.seen = nil
		_ = a.member.Cast([]byte(a.member.Name())) // refused only while leaving
	}
}

func (a *tally) OnMessage(m *core.Message) { a.seen = append(a.seen, string(m.Data)) }

func TestAHuntFindsAnApplicationsWrongAssumption(t *testing.T) {
	for stack, fails := range map[string]bool{"total": false, "vsync": true} {
		apps := map[*sim.Member]*tally{}
		report, err := sim.Hunt(t.Context(), sim.Trial{
			Stack:  load(t, stack),
			NewApp: func(m *sim.Member) sim.App { apps[m] = &tally{member: m}; return apps[m] },
			Verify: func(g *sim.Group) error {
				for _, m := range g.Members() {
					if view := m.View(); view != nil && !slices.Equal(apps[m].seen, apps[g.Member(view.Members[0].Name())].seen) {
						return errors.New("the greetings came in different orders")
					}
				}
				return nil
			},
		}, sim.Search{Seeds: 20, Workers: 1})
		require.NoError(t, err)
		assert.Equal(t, fails, report.Failure != nil, "%s: %v", stack, report.Failure)
	}
}

func Example() {
	stack, _ := stacks.Load("total")
	g, _ := sim.New(sim.Config{Stack: stack, Names: []string{"a", "b", "c"}})
	g.RunUntil(time.Second, g.Converged)
	fmt.Println(g.Member("a").View())

	g.Partition([]string{"a", "b"}, []string{"c"})
	_ = g.Member("a").Cast([]byte("hello"))
	fmt.Println(g.Settle(sim.DefaultWithin), g.Member("a").View(), g.Member("c").View())
	// Output:
	// {a, b, c}
	// <nil> {a, b} {c}
}

func BenchmarkSeed(b *testing.B) {
	trial, seed := sim.Trial{Stack: load(b, "total"), Members: 5}, uint64(0)
	for ; b.Loop(); seed++ {
		_, err := trial.Play(trial.Draw(seed))
		require.NoError(b, err)
	}
	b.ReportMetric(float64(seed)/b.Elapsed().Seconds(), "seeds/s")
}
