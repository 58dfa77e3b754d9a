package fuzz

import (
	"flag"
	"math/rand/v2"
	"testing"

	"github.com/stackrun/stackrun/core"
)

var garbleSeeds = flag.Uint64("garble", 60, "how many seeds to garble each layer's messages with")

// A fuzz target changes one message. This changes many in one run, so that the damage compounds.
func TestGarbledHeadersNeverPanicOrLeak(t *testing.T) {
	for layer, name := range targets {
		t.Run(layer, func(t *testing.T) {
			stack := load(t, name)
			for seed := range *garbleSeeds {
				random := rand.New(rand.NewPCG(seed, 0))
				every := []int{4, 20, 100}[seed%3]
				bounded(t, func() {
					story(t, stack, layer, func(e *core.Event) {
						if e.Len() > 0 && random.IntN(every) == 0 {
							garble(e, random)
						}
					})
				})
			}
		})
	}
}

func garble(e *core.Event, random *rand.Rand) {
	at := random.IntN(min(e.Len(), 48))
	switch data := e.Mutable(); random.IntN(4) {
	case 0:
		e.Truncate(at)
	case 1:
		data[at] = byte(random.IntN(8))
	case 2:
		data[at] ^= 1 << random.IntN(8)
	default:
		copy(data[at:], "\xff\xff\xff\xff\xff\xff\xff\xff\xff"[:1+random.IntN(9)])
	}
}
