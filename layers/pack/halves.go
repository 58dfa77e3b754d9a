package pack

import (
	"slices"
	"time"

	"github.com/stackrun/stackrun/core"
)

// A half is one part of a message that spans two datagrams.
type half struct {
	event *core.Event
	// number is that of the second datagram.
	number uint32
	// size is that of the whole message in a first half, and 0 in a second.
	size int
}

// halves holds one sender's halves until their mates come, in either order. A
// half that is pushed out or expires counts as lost, like any datagram.
type halves [32]half

const halfLife = time.Second

func (l *layer) join(h half) {
	held := l.halves[h.event.Peer]
	if held == nil {
		held = new(halves)
		l.halves[h.event.Peer] = held
	}
	slot := &held[h.number%uint32(len(held))]
	first, second := *slot, h
	if first.event == nil || first.number != h.number || (first.size == 0) == (h.size == 0) {
		slot.drop()
		*slot = h
		l.expiry.Within(halfLife)
		return
	}
	*slot = half{}
	if first.size == 0 {
		first, second = second, first
	}
	first.event.Grow(second.event.Len())
	first.event.Absorb(second.event)
	if first.event.Len() != first.size {
		l.env.Discard(first.event)
		return
	}
	l.env.Up(first.event)
}

func (h *half) drop() {
	if h.event != nil {
		h.event.Free()
		h.event = nil
	}
}

func (held *halves) drop() {
	for i := range held {
		held[i].drop()
	}
}

func (l *layer) expire() {
	for _, held := range l.halves {
		held.drop()
	}
}

func (l *layer) forgetAllBut(members []core.Member) {
	for member, held := range l.halves {
		if !slices.Contains(members, member) {
			held.drop()
			delete(l.halves, member)
		}
	}
}
