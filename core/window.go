package core

import "iter"

// A Window holds numbered events, with holes: the part of a lane that is not
// yet stable. The zero Window is empty and expects number 1. Its memory follows
// Top − Floor, which its owner bounds before it calls Put.
type Window struct {
	slots            []*Event // its length is a power of two
	floor, line, top uint64
	bytes            int
}

// A Gap is a run of Count missing numbers that begins at First.
type Gap struct{ First, Count uint64 }

// Floor returns the highest number that was dropped.
func (w *Window) Floor() uint64 { return w.floor }

// Line returns the highest number with no hole at or below it.
func (w *Window) Line() uint64 { return w.line }

// Top returns the highest number that was put, and at least the floor.
func (w *Window) Top() uint64 { return w.top }

// Bytes sums the lengths of the events. An event must keep its length while it is held.
func (w *Window) Bytes() int { return w.bytes }

func (w *Window) slot(seq uint64) **Event { return &w.slots[seq&uint64(len(w.slots)-1)] }

// Get returns event seq and keeps it, or returns nil.
func (w *Window) Get(seq uint64) *Event {
	if seq <= w.floor || seq > w.top {
		return nil
	}
	return *w.slot(seq)
}

// Put takes e over as number seq. If that number is held or was dropped, it
// frees e and returns false.
func (w *Window) Put(seq uint64, e *Event) bool {
	if seq <= w.line || w.Get(seq) != nil {
		e.Free()
		return false
	}
	if seq-w.floor > uint64(len(w.slots)) {
		w.grow(seq - w.floor)
	}
	*w.slot(seq) = e
	w.bytes += e.Len()
	w.top = max(w.top, seq)
	w.advance()
	return true
}

func (w *Window) advance() {
	for w.line < w.top && *w.slot(w.line + 1) != nil {
		w.line++
	}
}

func (w *Window) grow(need uint64) {
	size := uint64(max(len(w.slots), 8))
	for size < need {
		size *= 2
	}
	grown := make([]*Event, size)
	for seq := w.floor + 1; seq <= w.top; seq++ {
		grown[seq&(size-1)] = *w.slot(seq)
	}
	w.slots = grown
}

// Drop frees the events up to and including seq, and gives up the holes there.
func (w *Window) Drop(seq uint64) {
	if seq <= w.floor {
		return
	}
	for n := w.floor; n < min(seq, w.top); n++ {
		if slot := w.slot(n + 1); *slot != nil {
			w.bytes -= (*slot).Len()
			(*slot).Free()
			*slot = nil
		}
	}
	w.floor, w.line, w.top = seq, max(w.line, seq), max(w.top, seq)
	w.advance()
}

// Clear frees all the events, and expects number 1 again.
func (w *Window) Clear() {
	w.Drop(w.top)
	*w = Window{slots: w.slots}
}

// All yields the events in order, and keeps them.
func (w *Window) All() iter.Seq2[uint64, *Event] {
	return func(yield func(uint64, *Event) bool) {
		for n := w.floor; n < w.top; n++ {
			if e := w.Get(n + 1); e != nil && !yield(n+1, e) {
				return
			}
		}
	}
}

// Gaps yields the holes among the numbers up to and including through, in order.
func (w *Window) Gaps(through uint64) iter.Seq[Gap] {
	return func(yield func(Gap) bool) {
		held := w.line // the last number before the gap
		for n := w.line; n < min(w.top, through); n++ {
			if *w.slot(n + 1) == nil {
				continue
			}
			if n > held && !yield(Gap{held + 1, n - held}) {
				return
			}
			held = n + 1
		}
		if through > held {
			yield(Gap{held + 1, through - held})
		}
	}
}
