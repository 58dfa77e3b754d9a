package frag

import "github.com/stackrun/stackrun/core"

// A bundle is the small casts of one turn that go down as one, so that the layers
// below work once for a datagram's worth. It waits for no timer.
type bundle struct {
	// event is the first cast as it came, until a second joins it.
	event  *core.Event
	shared bool
}

// lengthSize is the most bytes that the length of a small cast takes.
const lengthSize = 3

// bundles reports whether e can share an event. A scope or a trace is for one message alone.
func (l *layer) bundles(e *core.Event) bool {
	return e.Kind == core.Cast && e.Body == nil && e.Flags&^core.Safe == 0 && e.Len() <= l.env.Room()/2
}

func (l *layer) addToBundle(e *core.Event) {
	b := &l.bundle
	if b.event != nil && (b.event.Flags != e.Flags || 1+b.event.Len()+2*lengthSize+e.Len() > l.env.Room()) {
		l.Flush()
	}
	if b.event == nil {
		b.event = e
		l.env.WantFlush()
		return
	}
	if !b.shared {
		b.event.Grow(l.env.Room() - b.event.Len())
		b.event.PushUvarint(uint64(b.event.Len()))
		b.shared = true
	}
	l.bundled.Inc()
	b.event.AppendUvarint(uint64(e.Len()))
	b.event.Absorb(e)
}

// Flush sends the bundle.
func (l *layer) Flush() {
	b := l.bundle
	switch l.bundle = (bundle{}); {
	case b.event == nil:
		return
	case b.shared:
		b.event.PushByte(kindBundle)
	default:
		b.event.PushByte(kindWhole)
	}
	l.env.Down(b.event)
}

func (l *layer) unbundle(e *core.Event) {
	for e.Len() > 0 {
		size := e.PopCount(e.Len())
		if e.Damaged() || size > e.Len() {
			l.env.Discard(e)
			return
		}
		l.env.Up(e.Split(size))
	}
	e.Free()
}
