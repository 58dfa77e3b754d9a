// Package layertest drives one layer alone: feed it events, advance time, and assert what comes out.
//
// When the test ends, a [Kit] also checks the layer contract. It fails the test
// if the layer leaked an event, if a second run of the same inputs gives other
// outputs, or if the layer panics or leaks when a message from the network is cut
// short or damaged.
package layertest

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stackrun/stackrun/core"
)

// An Event is a [core.Event] as plain data.
type Event struct {
	// Kind may be left out if there is a Body.
	Kind  core.Kind
	Flags core.Flags
	Lane  uint8
	Seq   uint64
	Peer  core.Member
	To    []core.Member
	Addr  netip.AddrPort
	Data  []byte
	Body  core.Body
}

// Member returns a member whose incarnation follows from its name.
func Member(name string) core.Member {
	incarnation := uint64(1)
	for _, b := range []byte(name) {
		incarnation = incarnation*131 + uint64(b)
	}
	return core.NewMember(name, incarnation)
}

// View returns a regular view of the [Member] of each name. Give the names in order.
func View(epoch uint64, names ...string) *core.View {
	view := &core.View{ID: core.ViewID{Epoch: epoch, Tag: epoch}}
	for _, name := range names {
		view.Members = append(view.Members, Member(name))
	}
	return view
}

// Config says where the layer runs. The zero Config will do.
type Config struct {
	// Name is that of the [Member], by default a.
	Name string
	// Options are as in a descriptor. A list or a map is written as JSON.
	Options map[string]string
	// Room is the most bytes that the layer may pass down, by default 1400.
	Room int
	Seed byte
	// Secret is the content of any secret file that the layer reads.
	Secret string
	// Stored are the records that the layer finds in its [core.Store].
	Stored [][]byte
}

// A Kit is one layer between two ends that record what reaches them. Each call that feeds it is one turn.
type Kit struct {
	t      testing.TB
	def    *core.Definition
	config Config
	*rig
	script []input
	// ups and downs count what was taken.
	ups, downs int
}

// New opens the layer, and runs its first turn.
func New(t testing.TB, layer *core.Definition, config Config) *Kit {
	t.Helper()
	k := &Kit{t: t, def: layer, config: config}
	var err error
	if k.rig, err = newRig(layer, config); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := k.checkContract(); err != nil && !t.Failed() {
			t.Errorf("layer %s breaks the contract: %v", layer.Name, err)
		}
	})
	k.feed(input{})
	return k
}

func (k *Kit) feed(in input) {
	k.t.Helper()
	k.script = append(k.script, in)
	if err := k.play(in); err != nil {
		k.t.Fatal(err)
	}
}

// Self returns the member that the layer runs in.
func (k *Kit) Self() core.Member { return k.self }

// Up feeds events from below.
func (k *Kit) Up(events ...Event) {
	k.t.Helper()
	k.feed(input{up: slices.Clone(events)})
}

// Down feeds events from above.
func (k *Kit) Down(events ...Event) {
	k.t.Helper()
	k.feed(input{down: slices.Clone(events)})
}

// Cast feeds a cast from above for each text.
func (k *Kit) Cast(texts ...string) {
	k.t.Helper()
	events := make([]Event, len(texts))
	for i, text := range texts {
		events[i] = Event{Kind: core.Cast, Data: []byte(text)}
	}
	k.Down(events...)
}

// Advance lets time pass, and fires the timers that fall due.
func (k *Kit) Advance(d time.Duration) {
	k.t.Helper()
	k.feed(input{wait: d})
}

// Sync completes the syncs that the layer has asked of its [core.Store], and returns the records that are then durable.
func (k *Kit) Sync() [][]byte {
	k.t.Helper()
	k.feed(input{sync: true})
	return k.journal.durable
}

// TakeUp returns what has come out at the top since the last call, of those kinds or of all.
func (k *Kit) TakeUp(kinds ...core.Kind) []Event { return take(k.top.got, &k.ups, kinds) }

// TakeDown is like [Kit.TakeUp], for the bottom.
func (k *Kit) TakeDown(kinds ...core.Kind) []Event { return take(k.bottom.got, &k.downs, kinds) }

func take(all []Event, taken *int, kinds []core.Kind) []Event {
	events := slices.Clone(all[*taken:])
	*taken = len(all)
	return slices.DeleteFunc(events, func(e Event) bool { return len(kinds) > 0 && !slices.Contains(kinds, e.Kind) })
}

// Transit returns the messages that have come out at the bottom, as a receiver gets them: with
// their bytes and their origin only. Pass them to the [Kit.Up] of another kit, or of this one.
func (k *Kit) Transit() []Event {
	events := k.TakeDown(core.Cast, core.Send, core.Datagram)
	for i, e := range events {
		events[i] = Event{Kind: e.Kind, Peer: k.self, Data: e.Data}
	}
	return events
}

// Texts returns the bytes of each event as a string.
func Texts(events []Event) []string {
	texts := make([]string, len(events))
	for i, e := range events {
		texts[i] = string(e.Data)
	}
	return texts
}

// Throttled reports whether the layer makes the application wait.
func (k *Kit) Throttled() bool { return len(k.stack.Holds()) > 0 }

// Err returns what the layer gave to [core.Env.Fail], or nil.
func (k *Kit) Err() error { return k.stack.Err() }

// Metric reads one of the layer's counters or gauges.
func (k *Kit) Metric(name string) int64 {
	k.t.Helper()
	metrics := k.stack.Status()[1].Metrics
	i := slices.IndexFunc(metrics, func(m core.Metric) bool { return m.Name == name })
	if i < 0 {
		k.t.Fatalf("layer %s has no metric %q", k.def.Name, name)
	}
	return metrics[i].Value
}

// String describes the event for a failing test.
func (e Event) String() string {
	if e.Body != nil {
		return fmt.Sprintf("%s %+v", e.Body.EventKind(), e.Body)
	}
	return fmt.Sprintf("%s %.40q", e.Kind, e.Data)
}
