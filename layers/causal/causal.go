// Package causal gives causal order without a total order.
//
// It needs extended virtual synchrony and large messages, and gives
// [core.CausalOrder]. Each cast carries how far its sender had come with the
// others' casts, and waits for those. One whose causes are lost with a view is
// dropped. A safe cast also waits until every member says that it holds the cast
// and its causes; holding the cast alone would not let a member deliver it.
//
// Header:
//
//	kind 1 | count 1 | (rank 1 | casts of that member, a uvarint)...
//
// The list has what changed since the sender's last message of any kind.
//
// Source: Amir, "Replication Using Group Communication Over a Partitioned Network", section 4.1.5.
package causal

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

// Layer is the definition of causal.
var Layer = core.Define(core.Definition{
	Name:     "causal",
	Summary:  "Causal order without a total order.",
	Needs:    core.Properties{core.ExtendedVirtualSynchrony, core.LargeMessages},
	Excludes: core.Properties{core.CausalOrder, core.EnrichedViews},
	Gives:    core.Properties{core.CausalOrder},
	Up:       []core.Kind{core.Cast, core.ViewChange},
	Down:     []core.Kind{core.Cast, core.Freeze, core.Leave},
	Header:   2 + core.MaxMembers*11,
}, struct{}{}, open)

const (
	kindAgreed byte = iota
	kindSafe
	kindParting // a safe cast of this layer's own, behind which its sender may leave
	kindAck     // only the list; it is not counted
)

// A cast waits with how many casts of each member come before it.
type cast struct {
	event  *core.Event
	kind   byte
	rank   int
	number uint64
	causes []uint64
}

type sender struct {
	// has is the sender's own count of each member's casts, as it last said.
	has      []uint64
	received uint64
	waiting  []cast
}

type layer struct {
	env  *core.Env
	view *core.View
	self int
	// frozen holds from the end of a view to the next regular one. deferred has the casts made meanwhile.
	frozen, transitional bool
	deferred             core.Queue

	senders []sender
	// ordered counts each member's casts whose causes are here, and told is that as the others last heard it.
	ordered, told []uint64
	// ready has those casts in order, from the first safe one that some member may lack.
	ready   []cast
	owesAck bool
	leaving *core.Event

	waited, orphaned core.Counter
}

func open(env *core.Env, _ struct{}) (core.Layer, error) {
	return &layer{
		env: env, frozen: true,
		waited:   env.Path("cast_waited", "A cast came before one of its causes."),
		orphaned: env.Path("cast_orphaned", "A cast was dropped because a cause of it was lost."),
	}, nil
}

func (l *layer) Down(e *core.Event) {
	switch {
	case e.Kind == core.Freeze:
		l.frozen = true
		l.env.Down(e)
	case e.Kind == core.Leave:
		l.leaving = e
		l.castOwn(kindParting)
	case l.frozen:
		l.deferred.Push(e)
	case e.Flags&core.Safe != 0:
		l.cast(e, kindSafe)
	default:
		l.cast(e, kindAgreed)
	}
}

func (l *layer) castOwn(kind byte) {
	if !l.frozen {
		l.cast(l.env.New(core.Cast), kind)
	}
}

func (l *layer) cast(e *core.Event, kind byte) {
	var count byte
	for rank, number := range l.ordered {
		if number != l.told[rank] {
			e.PushUvarint(number)
			e.PushByte(byte(rank))
			l.told[rank] = number
			count++
		}
	}
	e.PushByte(count)
	e.PushByte(kind)
	e.Flags &^= core.Safe
	l.owesAck = false
	l.env.Down(e)
}

// Flush acknowledges a turn's safe casts at once.
func (l *layer) Flush() {
	if l.owesAck {
		l.castOwn(kindAck)
	}
}

func (l *layer) Up(e *core.Event) {
	if e.Kind == core.ViewChange {
		l.onView(e, core.BodyOf[*core.View](e))
		return
	}
	rank := l.view.Rank(e.Peer)
	s, kind := &l.senders[rank], e.PopByte()
	has := s.has
	for i := range e.PopByte() {
		if i == 0 {
			has = slices.Clone(has) // earlier casts keep the old list
		}
		if other, number := int(e.PopByte()), e.PopUvarint(); other < len(has) {
			has[other] = number
		}
	}
	if e.Damaged() || kind > kindAck {
		l.env.Discard(e)
		return
	}
	if s.has = has; kind == kindAck {
		e.Free()
	} else {
		s.received++
		s.waiting = append(s.waiting, cast{e, kind, rank, s.received, has})
	}
	if l.order(); kind != kindAck && len(s.waiting) > 0 {
		l.waited.Inc()
	}
	l.deliverReady()
}

// order moves on each cast whose causes are all here.
func (l *layer) order() {
	for moved := true; moved; {
		moved = false
		for rank := range l.senders {
			for s := &l.senders[rank]; len(s.waiting) > 0 && within(s.waiting[0].causes, l.ordered); s.waiting = s.waiting[1:] {
				l.ordered[rank]++
				l.ready, moved = append(l.ready, s.waiting[0]), true
				if s.waiting[0].kind != kindAgreed {
					l.owesAck = true
					l.env.WantFlush()
				}
			}
		}
	}
}

func within(counts, limits []uint64) bool {
	for i, count := range counts {
		if count > limits[i] {
			return false
		}
	}
	return true
}

// unsafe reports whether c must wait for word that all hold it.
func (l *layer) unsafe(c cast) bool {
	return c.kind != kindAgreed && !l.transitional && slices.ContainsFunc(l.senders, func(s sender) bool { return s.has[c.rank] < c.number })
}

func (l *layer) deliverReady() {
	for ; len(l.ready) > 0 && !l.unsafe(l.ready[0]); l.ready = l.ready[1:] {
		l.deliver(l.ready[0])
	}
}

func (l *layer) deliver(c cast) {
	if c.kind == kindSafe {
		c.event.Flags |= core.Safe
	}
	if c.kind != kindParting {
		l.env.Up(c.event)
		return
	}
	if c.event.Free(); c.rank == l.self && l.leaving != nil && !l.frozen {
		l.env.Down(l.leaving)
		l.leaving = nil
	}
}

func (l *layer) onView(e *core.Event, view *core.View) {
	if view.Transitional {
		l.endRegular()
		l.env.Up(e)
		l.transitional = true
		l.deliverReady()
		return
	}
	for _, s := range l.senders {
		for _, c := range s.waiting {
			l.orphaned.Inc()
			c.event.Free()
		}
	}
	n := len(view.Members)
	l.view, l.self, l.frozen, l.transitional, l.owesAck = view, view.Rank(l.env.Self()), false, false, false
	l.senders, l.ordered, l.told = make([]sender, n), make([]uint64, n), make([]uint64, n)
	for i := range l.senders {
		l.senders[i].has = make([]uint64, n)
	}
	l.env.Up(e)
	for l.deferred.Len() > 0 {
		l.Down(l.deferred.Pop())
	}
	if l.leaving != nil {
		l.castOwn(kindParting)
	}
}

// endRegular delivers all that has no waiting safe cast among its causes. The order of
// the ready casts differs between members, but that set is the same at all who move on together.
func (l *layer) endRegular() {
	free := slices.Clone(l.ordered) // how many of each member's casts may go
	l.ready = slices.DeleteFunc(l.ready, func(c cast) bool {
		if c.number > free[c.rank] || l.unsafe(c) || !within(c.causes, free) {
			free[c.rank] = min(free[c.rank], c.number-1)
			return false
		}
		l.deliver(c)
		return true
	})
}
