// Package pack fills datagrams with small messages.
//
// It needs [core.Members], and gives [core.Packing]. [core.Bulk] datagrams for
// the same addressees share the network's until the turn ends; no timer is
// involved. A message that does not fit continues in the next datagram, so all
// of a burst but its last are of one size, and the kernel can take them in one
// call. Control datagrams travel alone, behind the bulk that came before them.
//
// Header:
//
//	alone:  0 | message
//	packed: 1 | number 4 | length, rest of the message before | (length, message)...
//
// Lengths are uvarints. The last message may be cut short by the datagram's end.
//
// Source: packing in Horus, by Friedman and van Renesse.
package pack

import (
	"encoding/binary"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// Layer is the definition of pack.
var Layer = core.Define(core.Definition{
	Name:     "pack",
	Summary:  "Fills datagrams with small messages, without waiting on a timer.",
	Needs:    core.Properties{core.Members},
	Excludes: core.Properties{core.Packing, core.Lanes},
	Gives:    core.Properties{core.Packing},
	Up:       []core.Kind{core.Datagram, core.Peers},
	Down:     []core.Kind{core.Datagram, core.Leave},
	Header:   1 + 4 + 2*maxLength,
}, struct{}{}, open)

const (
	kindAlone byte = iota
	kindPacked

	maxLength = 3 // the bytes of a length
	maxOpen   = core.MaxPeers + 8
)

type layer struct {
	env *core.Env
	// open holds the datagrams that are being filled, one for each set of addressees.
	open   []*core.Event
	number uint32
	halves map[core.Member]*halves

	expiry          *core.Timer
	packed, spilled core.Counter
}

func open(env *core.Env, _ struct{}) (core.Layer, error) {
	l := &layer{
		env: env, halves: map[core.Member]*halves{},
		packed:  env.Counter("packed", "Messages put into shared datagrams."),
		spilled: env.Counter("spilled", "Messages that continued in a second datagram."),
	}
	l.expiry = env.NewTimer(l.expire)
	return l, nil
}

func (l *layer) Down(e *core.Event) {
	if e.Kind == core.Datagram && e.Flags&core.Bulk != 0 {
		l.add(e)
		return
	}
	l.Flush()
	if e.Kind == core.Datagram {
		e.PushByte(kindAlone)
	}
	l.env.Down(e)
}

func (l *layer) add(e *core.Event) {
	l.packed.Inc()
	i := l.openFor(e)
	d := l.open[i]
	d.AppendUvarint(uint64(e.Len()))
	if free := l.env.Room() - d.Len(); e.Len() > free {
		l.spilled.Inc()
		number := binary.BigEndian.Uint32(d.Bytes()[1:])
		d.Absorb(e.Split(free))
		l.env.Down(d)
		d = l.begin(e, number+1)
		d.AppendUvarint(uint64(e.Len()))
		l.open[i] = d
	}
	d.Absorb(e)
}

// openFor returns the index of a datagram for e's addressees that has room for a length.
func (l *layer) openFor(e *core.Event) int {
	for i, d := range l.open {
		if d.Peer != e.Peer || len(d.To) != len(e.To) || (len(d.To) > 0 && &d.To[0] != &e.To[0]) {
			continue
		}
		if free := l.env.Room() - d.Len(); free < maxLength {
			clear(d.Extend(free)) // empty messages, to keep the size
			l.env.Down(d)
			l.open[i] = l.beginRun(e)
		}
		return i
	}
	if len(l.open) == maxOpen {
		l.Flush()
	}
	l.open = append(l.open, l.beginRun(e))
	l.env.WantFlush()
	return len(l.open) - 1
}

// beginRun opens a datagram that continues no other. Runs are numbered far
// apart, since each counts up by itself.
func (l *layer) beginRun(e *core.Event) *core.Event {
	const stride = 0x9e3779b1
	l.number += stride
	d := l.begin(e, l.number)
	d.AppendByte(0)
	return d
}

func (l *layer) begin(e *core.Event, number uint32) *core.Event {
	d := l.env.New(core.Datagram)
	d.Peer, d.To, d.Flags = e.Peer, e.To, core.Bulk
	d.Grow(l.env.Room())
	d.AppendByte(kindPacked)
	binary.BigEndian.PutUint32(d.Extend(4), number)
	return d
}

// Flush sends the datagrams that are not full.
func (l *layer) Flush() {
	for _, d := range l.open {
		l.env.Down(d)
	}
	l.open = slices.Delete(l.open, 0, len(l.open))
}

func (l *layer) Up(e *core.Event) {
	if e.Kind == core.Peers {
		l.forgetAllBut(core.BodyOf[*core.PeerList](e).Members)
		l.env.Up(e)
		return
	}
	switch kind := e.PopByte(); {
	case e.Damaged() || kind > kindPacked:
		l.env.Discard(e)
	case kind == kindAlone:
		l.env.Up(e)
	default:
		l.unpack(e)
	}
}

func (l *layer) unpack(e *core.Event) {
	const maxMessage = 1 << 16
	header := e.Pop(4)
	rest := e.PopCount(e.Len())
	if e.Damaged() || rest > e.Len() {
		l.env.Discard(e)
		return
	}
	number := binary.BigEndian.Uint32(header)
	if rest > 0 {
		l.join(half{event: e.Split(rest), number: number})
	}
	for e.Len() > 0 {
		switch size := e.PopCount(maxMessage); {
		case e.Damaged():
			l.env.Discard(e)
			return
		case size > e.Len():
			l.join(half{event: e, number: number + 1, size: size})
			return
		case size > 0:
			l.env.Up(e.Split(size))
		}
	}
	e.Free()
}
