package evs

import (
	"maps"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// A lane is one sequence of casts of the regular view. In a view of n members,
// the first n lanes are the ordering layer's. Lane n+r has the casts of rank r
// that were never numbered, which come after all others.
type lane struct {
	delivered, stable uint64
	// beforeLeaving must be stable for a clean leave: the last own cast, or else the last done.
	beforeLeaving uint64
	// waiting begins with a safe cast that is not stable.
	waiting core.Queue
	// tail has what was not stable when the view froze, and what recoveries added.
	tail map[uint64]*core.Event
}

// keep adds a leftover to the tail.
func (l *layer) keep(e *core.Event) {
	if e.Seq == 0 {
		e.Lane = uint8(len(l.view.Members) + l.view.Rank(l.env.Self()))
		e.Seq = uint64(len(l.lanes[e.Lane].tail) + 1)
	}
	if !isApplication(e) {
		e.Truncate(1) // it only fills its place
	}
	l.lanes[e.Lane].add(e)
}

// add takes e over, and reports whether it is new.
func (ln *lane) add(e *core.Event) bool {
	if ln.tail[e.Seq] != nil {
		e.Free()
		return false
	}
	if ln.tail == nil {
		ln.tail = map[uint64]*core.Event{}
	}
	ln.tail[e.Seq] = e
	return true
}

func (ln *lane) numbers() []uint64 { return slices.Sorted(maps.Keys(ln.tail)) }

func (ln *lane) holds() runs {
	var held runs
	for _, seq := range ln.numbers() {
		held = held.extend(run{seq, seq})
	}
	return held
}

func (ln *lane) clear() {
	ln.waiting.Clear()
	for _, e := range ln.tail {
		e.Free()
	}
	ln.tail = nil
}

// conclude delivers the tail and the transitional view. together are the members that move on with this one.
func (l *layer) conclude(next *core.View, together, obliged core.RankSet) {
	n := len(l.view.Members)
	// If nobody was lost, all hold the whole tail, and the regular view's promises stand.
	whole := together == core.FirstRanks(n)
	rests := make([][]uint64, len(l.lanes))
	for i := range l.lanes {
		rests[i] = l.deliverRegular(&l.lanes[i], whole, i < n)
		whole = whole && len(rests[i]) == 0 // a number that was granted and never used is a hole
	}
	l.env.SignalUp(&core.View{
		ID: next.ID.Derive(^l.view.ID.Tag), Members: l.view.Subset(together), Transitional: true, Reason: l.reason,
	})
	for i, rest := range rests {
		l.deliverTransitional(&l.lanes[i], rest, together, obliged, i < n)
	}
}

// deliverRegular goes up to the first hole, or the first safe cast that some
// member of the old view may lack. It returns the numbers that are left.
func (l *layer) deliverRegular(ln *lane, whole, numbered bool) []uint64 {
	numbers := slices.DeleteFunc(ln.numbers(), func(seq uint64) bool { return seq <= ln.delivered })
	if !numbered && !whole {
		return numbers
	}
	for i, seq := range numbers {
		if !ln.follows(seq) || (isSafe(ln.tail[seq]) && seq > ln.stable && !whole) {
			return numbers[i:]
		}
		l.deliverFromTail(ln, seq, numbered)
	}
	return nil
}

// follows reports whether no hole comes before seq. What is stable here is delivered or in the tail.
func (ln *lane) follows(seq uint64) bool { return seq <= max(ln.delivered, ln.stable)+1 }

// deliverTransitional delivers all up to the first hole. A cast behind it may
// depend on the lost one, unless its sender is in the obligation set.
func (l *layer) deliverTransitional(ln *lane, numbers []uint64, together, obliged core.RankSet, numbered bool) {
	unbroken := numbered
	for _, seq := range numbers {
		unbroken = unbroken && ln.follows(seq)
		sender := l.view.Rank(ln.tail[seq].Peer)
		switch {
		case !unbroken && !obliged.Has(sender):
			l.holes.Inc()
			continue
		case !unbroken && !together.Has(sender):
			l.carried.Inc()
		}
		l.inTransition.Inc()
		l.deliverFromTail(ln, seq, numbered)
	}
}

func (l *layer) deliverFromTail(ln *lane, seq uint64, numbered bool) {
	ln.delivered = seq
	if e := ln.tail[seq]; isApplication(e) {
		if !numbered {
			l.unnumbered.Inc()
		}
		delete(ln.tail, seq)
		l.deliver(e)
	}
}
