package scenario

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/sim"
	"github.com/stackrun/stackrun/spec"
)

func TestM1FiftyRestartsUnderLoad(t *testing.T) {
	eachSeed(t, []string{"total", "vsync", "fifo"}, 2, func(t *testing.T, stack string, seed uint64) {
		g := formed(t, stack, 3, seed)
		for i := range 50 {
			g.stream(200, ms, 30*ms)
			g.Run(10 * ms)
			g.Do(sim.Step{Op: sim.Crash, Host: "c", For: time.Duration(1+i%5*i) * 3 * ms})
			g.await(time.Second, "the restart", g.Member("c").Running)
			g.converge(2 * time.Second)
		}
		assert.Len(t, g.History().Runs, 53)
		g.settle()
	})
}

func TestM2APause(t *testing.T) {
	eachSeed(t, ordered, 5, func(t *testing.T, stack string, seed uint64) {
		for _, pause := range []time.Duration{250 * ms, 500 * ms, 1500 * ms} {
			g := formed(t, stack, 3, seed)
			g.stream(100, 10*ms, 3*time.Second)
			g.Run(time.Duration(seed) * 21 * ms)
			begin := g.Now()
			g.Do(sim.Step{Op: sim.Pause, Host: "c", For: pause})
			g.Run(pause + time.Second)
			assert.Equal(t, "{a, b, c}", g.Member("a").View().String())
			assert.Zero(t, g.Member("c").Metric("fd", "suspicions"), "c blames nobody")
			if pause == 250*ms {
				assert.Zero(t, g.viewChanges(begin))
			} else if pause > time.Second {
				assert.Contains(t, g.story("a", begin), "{a, b}")
			}
			g.settle()
		}
	})
}

// No layer can read the wall clock, which the architecture tests hold. What is
// left of M3 is that a later start may have a lower incarnation and a younger clock.
func TestM3NothingDependsOnTheOrderOfStarts(t *testing.T) {
	g, lower := formed(t, "total", 3, 1), 0
	for range 10 {
		old := g.Member("b").ID()
		g.Run(3 * time.Second)
		g.Restart("b")
		g.converge(time.Second)
		if g.Member("b").ID().Incarnation() < old.Incarnation() {
			lower++
		}
	}
	assert.Positive(t, lower)
	g.settle()
}

func TestM4AnHourOfPartitionHealsInSilence(t *testing.T) {
	g := start(t, sim.Config{Stack: load(t, "total"), Names: sim.Names(4), OneSeed: true})
	g.converge(time.Second)
	g.Crash("a") // the only seed
	g.Partition([]string{"b"}, []string{"c", "d"})
	g.Run(time.Hour)
	g.Heal()
	g.converge(2 * time.Second)
	assert.Equal(t, "{b, c, d}", g.Member("b").View().String())
	assert.Zero(t, g.count("b", spec.Sent, 0))
	g.settle()
}

func TestM5NewAddresses(t *testing.T) {
	for _, movers := range []string{"c", "a b c"} {
		eachSeed(t, []string{"total", "fifo"}, 3, func(t *testing.T, stack string, seed uint64) {
			g := formed(t, stack, 3, seed)
			for name := range strings.FieldsSeq(movers) {
				g.Do(sim.Step{Op: sim.Move, Host: name})
			}
			g.converge(4 * time.Second)
			g.settle()
		})
	}
}

func TestM6ASecondProcessClaimsAName(t *testing.T) {
	for _, seed := range []string{"a", "b"} {
		g := formed(t, "total", 3, 1)
		begin := g.Now()
		twin, err := g.Add(sim.Host{Name: "twin", MemberName: "b", Seeds: []string{seed}})
		require.NoError(t, err)
		g.Run(5 * time.Second)
		require.ErrorContains(t, twin.Err(), `the name "b" is in use by the member at 10.0.0.2:7000; give this one, at 10.0.0.4:7000, another name`)
		assert.Zero(t, g.viewChanges(begin))
		g.settle()
	}
}

func TestM7Strangers(t *testing.T) {
	for _, c := range []struct {
		host         sim.Host
		ours, theirs string
	}{
		{sim.Host{Group: "other"}, "sim", "other"},
		{sim.Host{Stack: load(t, "fifo")}, `"com discovery pack nak ring fd mbrship evs frag"`, `"com discovery pack nak frag"`},
	} {
		g := formed(t, "total", 2, 1)
		begin := g.Now()
		c.host.Name, c.host.Seeds = "x", []string{"a"}
		_, err := g.Add(c.host)
		require.NoError(t, err)
		g.Run(time.Minute)
		assert.Equal(t, "{a, b}", g.Member("a").View().String())
		assert.Zero(t, g.viewChanges(begin+ms))
		for _, line := range []string{
			fmt.Sprintf("host=a layer=com from=10.0.0.3:7000 theirs=%s ours=%s", c.theirs, c.ours),
			fmt.Sprintf("host=x layer=com from=10.0.0.1:7000 theirs=%s ours=%s", c.ours, c.theirs),
			"no peer answers",
		} {
			assert.Equal(t, 1, strings.Count(g.log.String(), line), "%s in\n%s", line, g.log)
		}
	}
}

// formAndReform returns the time and the datagrams from a cold start to one view, and from a healed split to one view.
func formAndReform(t testing.TB, size int) (g *group, times [2]time.Duration, datagrams [2]int) {
	names := sim.Names(size)
	g = start(t, sim.Config{Stack: load(t, "total"), Names: names})
	for i := range 2 {
		begin, before := g.Now(), g.Traffic().Datagrams
		g.converge(5 * time.Second)
		times[i], datagrams[i] = g.Now()-begin, g.Traffic().Datagrams-before
		if i == 0 {
			g.Partition(names[:size/2], names[size/2:])
			g.converge(5 * time.Second)
			g.Heal()
		}
	}
	return g, times, datagrams
}

func TestTheLargestGroupFormsReformsAndRefusesOneMore(t *testing.T) {
	g, _, _ := formAndReform(t, core.MaxMembers)
	begin := g.Now()
	extra, err := g.Add(sim.Host{Name: "a", Seeds: []string{"m000"}})
	require.NoError(t, err)
	g.await(5*time.Second, "the refusal", func() bool { return !extra.Running() })
	require.ErrorContains(t, extra.Err(), "the group is full: a view holds at most 64 members")
	assert.Zero(t, g.viewChanges(begin))
	assert.LessOrEqual(t, g.Traffic().Largest, 1452)
	g.settle()
}

func BenchmarkGroupSize(b *testing.B) {
	for size := 4; size <= core.MaxMembers; size *= 2 {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				_, times, datagrams := formAndReform(b, size)
				for i, phase := range []string{"form", "reform"} {
					b.ReportMetric(float64(times[i]/ms), phase+"-ms")
					b.ReportMetric(float64(datagrams[i]), phase+"-datagrams")
				}
			}
		})
	}
}
