package scenario

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/sim"
)

// Amir, "Replication Using Group Communication Over a Partitioned Network", section 4.2, on the whole total stack.
func TestFigure48(t *testing.T) {
	// The long timeout lets q and r meet s and t before they miss p, as in the figure.
	g := start(t, sim.Config{Stack: load(t, "total", "fd.timeout=5s"), Names: []string{"p", "q", "r", "s", "t"}})
	g.Partition([]string{"p", "q", "r"}, []string{"s", "t"})
	g.converge(time.Second)
	g.Run(100 * ms)
	begin := g.Now()

	safe := func(name, text string) { require.NoError(t, g.Member(name).CastSafe([]byte(text))) }
	var numbered string
	copiesOfM5 := 0
	g.Intercept(func(d sim.Datagram) sim.Fate {
		for _, text := range []string{"<m1>", "<m2>", "<m3>", "<m4>", "<m5>"} {
			if bytes.HasSuffix(d.Bytes, []byte(text)) {
				numbered = max(numbered, text)
			}
		}
		switch {
		case bytes.HasSuffix(d.Bytes, []byte("<m2>")) && d.To == "p":
			// p holds the aru back for one rotation, and so is the first to learn that m2 is stable.
			return sim.Fate{Delay: 400 * time.Microsecond}
		case bytes.HasSuffix(d.Bytes, []byte("<m5>")):
			copiesOfM5++
			return sim.Fate{}
		default:
			return sim.Fate{Drop: bytes.HasSuffix(d.Bytes, []byte("<m3>")) || (d.From == "p" && copiesOfM5 == 2)}
		}
	})
	after := func(text string) { g.await(time.Second, text, func() bool { return numbered == text }) }
	safe("s", "<m'>")
	safe("p", "<m1>")
	after("<m1>")
	safe("q", "<m2>")
	after("<m2>")
	visits := g.Member("p").Metric("ring", "token_visits")
	g.await(time.Second, "the token at p", func() bool { return g.Member("p").Metric("ring", "token_visits") > visits })
	safe("p", "<m3>")
	after("<m3>")
	safe("r", "<m4>")
	safe("p", "<m5>")
	after("<m5>")
	g.Run(ms)
	g.Partition([]string{"p"}, []string{"q", "r", "s", "t"})
	g.converge(10 * time.Second)

	assert.Equal(t, []string{"<m1>", "<m2>", "transitional {p}", "<m3>", "<m4>", "<m5>", "{p}"}, g.story("p", begin))
	for _, name := range []string{"q", "r"} {
		assert.Equal(t, []string{"<m1>", "transitional {q, r}", "<m2>", "<m4>", "{q, r, s, t}"}, g.story(name, begin), name)
	}
	for _, name := range []string{"s", "t"} {
		assert.Equal(t, []string{"<m'>", "transitional {s, t}", "{q, r, s, t}"}, g.story(name, begin), name)
	}
	g.settle()
}
