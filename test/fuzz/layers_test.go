// Package fuzz has a target for each decoder.
package fuzz

import (
	"runtime/metrics"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/sim"
	"github.com/stackrun/stackrun/stacks"
)

// A tap sits under a layer of a live group, and may rewrite each message that the layer is about to decode.
type tap struct {
	env     *core.Env
	rewrite func(*core.Event)
}

func (l *tap) Down(e *core.Event) { l.env.Down(e) }

func (l *tap) Up(e *core.Event) {
	if e.Flags&core.Leftover == 0 {
		l.rewrite(e)
	}
	l.env.Up(e)
}

// story runs a short life of a group, with a loss, a detour and a recovery, so that every kind of message occurs.
func story(t testing.TB, stack *stacks.Descriptor, layer string, rewrite func(*core.Event)) {
	tapped := *stack
	at := slices.Index(stack.LayerNames(), layer)
	kinds := slices.DeleteFunc(slices.Clone(stack.Layers[at].Definition.Up), func(k core.Kind) bool { return k > core.Datagram })
	tapped.Layers = slices.Insert(slices.Clone(stack.Layers), at, core.Part{Definition: &core.Definition{
		Name: "tap", Transparent: true, Up: kinds,
		Open: func(env *core.Env, _ core.Settings) (core.Layer, error) { return &tap{env, rewrite}, nil },
	}})
	g, err := sim.New(sim.Config{Stack: &tapped, Names: sim.Names(3), OneSeed: layer == "discovery"})
	require.NoError(t, err)
	const ms = time.Millisecond
	g.Do(
		sim.Step{Op: sim.Cut, At: 100 * ms, From: []string{"a"}, To: []string{"c"}, For: 260 * ms},
		sim.Step{Op: sim.Cast, At: 101 * ms, Host: "a", Count: 3, Size: 2000, SafeEvery: 2},
		sim.Step{Op: sim.Cast, At: 101 * ms, Host: "b", Count: 2, Size: 2000, To: []string{"c"}},
		sim.Step{Op: sim.Cut, At: 400 * ms, From: []string{"a"}, To: []string{"b"}, For: 20 * ms},
		sim.Step{Op: sim.Stall, At: 400 * ms, Host: "c", For: 50 * ms},
		sim.Step{Op: sim.Cast, At: 401 * ms, Host: "a", Count: 10, Size: 2000},
		sim.Step{Op: sim.Restart, At: 401*ms + 700*time.Microsecond, Host: "a"},
		sim.Step{Op: sim.Leave, At: 700 * ms, Host: "b"},
	)
	g.Run(750 * ms)
	g.Close() // which looks for leaks
	require.NoError(t, g.Err())
}

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// bounded fails if do allocates so much that a length field must have sized it.
func bounded(t *testing.T, do func()) {
	const limit = 64 << 20
	before := allocated()
	do()
	require.Less(t, allocated()-before, uint64(limit))
}

func load(t testing.TB, name string) *stacks.Descriptor {
	names := strings.Split(name, "+")
	stack, err := stacks.Load(names[0])
	require.NoError(t, err)
	for _, layer := range names[1:] {
		stack, err = stack.With(core.Part{Definition: core.Lookup(layer)})
		require.NoError(t, err)
	}
	return stack
}

// targets says in which stack each layer's decoders are tried.
var targets = map[string]string{
	"com": "total", "discovery": "total", "relay": "total+relay", "pack": "total", "nak": "vsync",
	"ring": "total", "fd": "total", "mbrship": "total", "evs": "total", "frag": "total", "repl": "replicated",
	"enrvs": "weighted", "wt": "weighted", "crypt": "total+crypt", "sequencer": "amoeba", "causal": "causal", "groups": "transis",
}

// fuzzLayer puts data in place of the message with that index. Its seeds are real messages of each kind and size.
func fuzzLayer(f *testing.F, layer string) {
	stack, index, seen := load(f, targets[layer]), uint16(0), map[[2]int]bool{}
	story(f, stack, layer, func(e *core.Event) {
		if kind := [2]int{int(append(e.Bytes(), 0)[0]), e.Len() / 8}; !seen[kind] {
			seen[kind] = true
			f.Add(index, slices.Clone(e.Bytes()))
		}
		index++
	})
	f.Fuzz(func(t *testing.T, victim uint16, data []byte) {
		index := 0
		bounded(t, func() {
			story(t, stack, layer, func(e *core.Event) {
				if index++; index-1 == int(victim) {
					e.SetBytes(data[:min(len(data), 1<<16)])
				}
			})
		})
	})
}

func FuzzCom(f *testing.F)       { fuzzLayer(f, "com") }
func FuzzDiscovery(f *testing.F) { fuzzLayer(f, "discovery") }
func FuzzRelay(f *testing.F)     { fuzzLayer(f, "relay") }
func FuzzPack(f *testing.F)      { fuzzLayer(f, "pack") }
func FuzzNak(f *testing.F)       { fuzzLayer(f, "nak") }
func FuzzRing(f *testing.F)      { fuzzLayer(f, "ring") }
func FuzzFd(f *testing.F)        { fuzzLayer(f, "fd") }
func FuzzMbrship(f *testing.F)   { fuzzLayer(f, "mbrship") }
func FuzzEvs(f *testing.F)       { fuzzLayer(f, "evs") }
func FuzzRepl(f *testing.F)      { fuzzLayer(f, "repl") }
func FuzzEnrvs(f *testing.F)     { fuzzLayer(f, "enrvs") }
func FuzzWt(f *testing.F)        { fuzzLayer(f, "wt") }
func FuzzFrag(f *testing.F)      { fuzzLayer(f, "frag") }
func FuzzCrypt(f *testing.F)     { fuzzLayer(f, "crypt") }
func FuzzSequencer(f *testing.F) { fuzzLayer(f, "sequencer") }
func FuzzCausal(f *testing.F)    { fuzzLayer(f, "causal") }
func FuzzGroups(f *testing.F)    { fuzzLayer(f, "groups") }
