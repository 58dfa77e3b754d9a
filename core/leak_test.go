package core_test

import (
	"container/list"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
)

// A client is like a library's: its goroutine changes a table under a lock.
type client struct {
	mu    sync.Mutex
	table map[int]fmt.Stringer
}

func busyClient(t *testing.T) *client {
	c, done := &client{table: map[int]fmt.Stringer{}}, make(chan struct{})
	go func() {
		defer close(done)
		for i := 0; t.Context().Err() == nil; i++ {
			c.mu.Lock()
			c.table[i%1000] = time.Duration(i)
			c.mu.Unlock()
		}
	}()
	t.Cleanup(func() { <-done })
	return c
}

// A keeper keeps each cast in the place that is set.
type keeper struct {
	place  string
	client *client
	field  []*core.Event
	boxed  list.List
	locked struct {
		sync.Mutex
		events []*core.Event
	}
}

func (*keeper) Up(*core.Event) {}

func (k *keeper) Down(e *core.Event) {
	switch k.place {
	case "field":
		k.field = append(k.field, e)
	case "boxed":
		k.boxed.PushBack(e)
	case "locked":
		k.locked.events = append(k.locked.events, e)
	}
}

func TestTheLeakCheckLeavesWhatOtherGoroutinesUseAlone(t *testing.T) {
	k := &keeper{client: busyClient(t)}
	def := core.Define(core.Definition{Name: "keeper", Down: []core.Kind{core.Cast}}, struct{}{}, func(*core.Env, struct{}) (core.Layer, error) {
		return k, nil
	})
	s := newStack(t, &host{keep: true}, core.Part{Definition: def})
	for _, k.place = range []string{"field", "locked", "boxed"} {
		cast(t, s, "x")
		require.NoError(t, s.CheckLeaks(), k.place)
	}
	k.place = "nowhere"
	cast(t, s, "x")
	for range 20_000 {
		require.ErrorContains(t, s.CheckLeaks(), "leaked 1 events")
	}
}
