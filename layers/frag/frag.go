// Package frag fits messages to datagrams: it splits large ones, and bundles small casts.
//
// It needs reliable FIFO casts and sends, and gives [core.LargeMessages]. All
// fragments of a message go down at once, so they belong to one view. A message
// takes the place of its last fragment in the order, and only that one is safe
// or has its scope. Members that move on together got the same fragments, so all of them
// deliver the message or none does.
//
// Header:
//
//	whole:    0
//	fragment: 1, or 2 for the last | message number | offset
//	bundle:   3 | (length | cast)...
//
// The numbers are uvarints. Those of a fragment let a receiver that joins in the middle of a
// message skip it.
//
// Source: the FRAG layer of Horus; packing, by Friedman and van Renesse.
package frag

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

type options struct {
	MaxMessage core.Size `option:"max_message" min:"64KiB" max:"256MiB" help:"The largest message that this member may cast or send."`
}

// Layer is the definition of frag.
var Layer = core.Define(core.Definition{
	Name:     "frag",
	Summary:  "Fits messages to datagrams: splits large ones, and bundles small casts.",
	Needs:    core.Properties{core.Reliable, core.FIFO},
	Excludes: core.Properties{core.LargeMessages, core.EnrichedViews, core.ProcessGroups},
	Gives:    core.Properties{core.LargeMessages},
	Removes:  core.Properties{core.Lanes, core.OneLane},
	Up:       []core.Kind{core.Cast, core.Send, core.ViewChange, core.Peers},
	Down:     []core.Kind{core.Cast, core.Send, core.Freeze, core.Leave},
	Header:   headerSize,
}, options{MaxMessage: 16 * core.MiB}, open)

const (
	kindWhole byte = iota
	kindFragment
	kindLast
	kindBundle

	headerSize = 1 + 10 + 5
	// maxReceived is above what any member's option allows, so that members
	// with different options still deliver the same messages.
	maxReceived = 257 << 20
)

// A source is one member's casts, or its sends.
type source struct {
	member core.Member
	kind   core.Kind
}

type partial struct {
	number uint64
	event  *core.Event
}

type layer struct {
	env      *core.Env
	number   uint64
	partials map[source]partial
	hasViews bool
	bundle   bundle

	fragmented, bundled, abandoned core.Counter
}

func open(env *core.Env, o options) (core.Layer, error) {
	env.AllowMessages(int(o.MaxMessage))
	return &layer{
		env: env, partials: map[source]partial{},
		fragmented: env.Counter("fragmented", "Messages that went out in fragments."),
		bundled:    env.Counter("bundled", "Casts that joined an earlier one on their way down."),
		abandoned:  env.Path("partial_dropped", "A message was given up with only some of its fragments."),
	}, nil
}

func (l *layer) Down(e *core.Event) {
	if l.bundles(e) {
		l.addToBundle(e)
		return
	}
	if l.Flush(); e.Kind == core.Freeze || e.Kind == core.Leave {
		l.env.Down(e)
		return
	}
	if e.Len() < l.env.Room() {
		e.PushByte(kindWhole)
		l.env.Down(e)
		return
	}
	l.fragmented.Inc()
	l.number++
	offset, size := 0, l.env.Room()-headerSize
	for ; e.Len() > size; offset += size {
		piece := e.Split(size)
		piece.Flags, piece.Body = piece.Flags&^core.Safe, nil
		l.sendFragment(piece, kindFragment, offset)
	}
	l.sendFragment(e, kindLast, offset)
}

func (l *layer) sendFragment(e *core.Event, kind byte, offset int) {
	e.PushUvarint(uint64(offset))
	e.PushUvarint(l.number)
	e.PushByte(kind)
	l.env.Down(e)
}

func (l *layer) Up(e *core.Event) {
	switch e.Kind {
	case core.ViewChange:
		l.hasViews = true
		if view := core.BodyOf[*core.View](e); !view.Transitional {
			l.abandon(func(s source) bool { return s.kind == core.Cast || !view.Has(s.member) })
		}
		l.env.Up(e)
	case core.Peers:
		if peers := core.BodyOf[*core.PeerList](e).Members; !l.hasViews {
			l.abandon(func(s source) bool { return !slices.Contains(peers, s.member) })
		}
		l.env.Up(e)
	default:
		l.receive(e)
	}
}

func (l *layer) receive(e *core.Event) {
	kind := e.PopByte()
	if kind == kindWhole && !e.Damaged() {
		l.env.Up(e)
		return
	}
	if kind == kindBundle {
		l.unbundle(e)
		return
	}
	number, offset := e.PopUvarint(), e.PopCount(maxReceived)
	if e.Damaged() || kind > kindLast {
		l.env.Discard(e)
		return
	}
	from, safe := source{e.Peer, e.Kind}, e.Flags&core.Safe
	p, ok := l.partials[from]
	switch {
	case ok && p.number == number && p.event.Len() == offset:
		p.event.Absorb(e)
	case offset == 0:
		l.abandon(func(s source) bool { return s == from })
		p = partial{number, e}
		l.partials[from] = p
	default:
		l.abandon(func(s source) bool { return s == from })
		e.Free()
		return
	}
	if kind == kindLast {
		delete(l.partials, from)
		p.event.Flags |= safe
		l.env.Up(p.event)
	}
}

func (l *layer) abandon(lost func(source) bool) {
	for from, p := range l.partials {
		if lost(from) {
			l.abandoned.Inc()
			p.event.Free()
			delete(l.partials, from)
		}
	}
}
