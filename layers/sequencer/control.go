package sequencer

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

// A desk is the sequencer's side.
type desk struct {
	clients []client // by rank
	// next is the rank that is served first, so that a full history starves nobody.
	next int
}

type client struct {
	wanted, line, stable uint64
	// The last grant gave count numbers from first on, to the casts after the client's before.
	before, first, count uint64
	// told and completed are the lines that it was last sent.
	told, completed uint64
	owed            bool
}

func (d *desk) lags(stable uint64) bool {
	return slices.ContainsFunc(d.clients[1:], func(c client) bool { return c.stable < stable })
}

// control begins a message, and ends it with this member's gaps up to a number.
func (l *layer) control(kind byte, to int, gapsThrough uint64, numbers ...uint64) {
	e := l.env.New(core.Datagram)
	e.Peer = l.view.Members[to]
	e.AppendByte(kind)
	e.AppendUint64(l.view.ID.Tag)
	for _, n := range numbers {
		e.AppendUvarint(n)
	}
	listed := 0
	for gap := range l.history.Gaps(gapsThrough) {
		if listed++; listed > maxGaps {
			break
		}
		e.AppendUvarint(gap.First)
		e.AppendUvarint(min(gap.Count, maxHeld))
	}
	l.env.Down(e)
}

// repair sends a window's worth of the gaps that end a message. Only the sequencer sends others' casts.
func (l *layer) repair(e *core.Event) {
	for budget := int(l.Window); e.Len() > 0; {
		first, count := e.PopUvarint(), uint64(e.PopCount(maxHeld))
		for seq := max(first, l.history.Floor()+1); seq-first < count && seq <= l.history.Top() && budget > 0; seq++ {
			if held := l.history.Get(seq); held != nil && (l.desk != nil || held.Peer == l.env.Self()) {
				l.resent.Inc()
				budget -= held.Len()
				l.transmit(held, e.Peer, nil)
			}
		}
	}
}

func (l *layer) report(gapsThrough uint64) {
	l.owesReport, l.reported = false, l.delivered
	l.control(kindReport, 0, gapsThrough, l.numbered, l.wanted, l.delivered, l.history.Floor())
}

func (l *layer) onReport(rank int, e *core.Event) {
	numbered, wanted, line, stable := e.PopUvarint(), e.PopUvarint(), e.PopUvarint(), e.PopUvarint()
	if e.Damaged() || rank == 0 || line > l.top {
		e.Reject()
		return
	}
	c := &l.desk.clients[rank]
	c.line, c.stable = max(c.line, line), max(c.stable, stable)
	if numbered == c.before+c.count {
		c.wanted = max(c.wanted, wanted)
	}
	l.repair(e)
	l.env.WantFlush()
}

func (l *layer) onStatus(e *core.Event) {
	asks, before, first, count := e.PopUvarint(), e.PopUvarint(), e.PopUvarint(), e.PopUvarint()
	top, stable, complete := e.PopUvarint(), e.PopUvarint(), e.PopUvarint()
	if e.Damaged() || max(top, first) > l.history.Floor()+maxHeld {
		e.Reject()
		return
	}
	if before == l.numbered && count > 0 && count <= l.wanted-l.numbered {
		l.use(first, count)
	}
	l.top, l.owesReport = max(l.top, top), l.owesReport || asks != 0
	l.settle(stable, complete)
	l.repair(e)
	l.env.WantFlush()
}

// serve grants numbers, and tells each member what is new to it. With again, it repeats itself to all who may lack something.
func (l *layer) serve(again bool) {
	d := l.desk
	for i := range d.clients {
		l.grant((d.next + i) % len(d.clients))
	}
	d.next = (d.next + 1) % len(d.clients)
	d.clients[0].line = l.delivered
	var room [core.MaxMembers]uint64
	lines := room[:len(d.clients)]
	for rank, c := range d.clients {
		lines[rank] = c.line
	}
	slices.Sort(lines)
	stable, complete := lines[0], lines[max(len(lines)-1-l.Resilience, 0)]
	if stable > l.history.Floor() {
		l.env.WantFlush() // there is room in the history again
	}
	l.settle(stable, complete)
	for rank := 1; rank < len(d.clients); rank++ {
		c := &d.clients[rank]
		// Word of completion is only for a member with a cast that waits for it.
		news := c.owed || c.told < stable || (c.completed < complete && c.completed+1 < c.first+c.count)
		switch {
		case again && c.stable < l.top:
			if c.line+1 < c.first+c.count && l.history.Get(c.first) == nil && c.first > stable {
				l.grantRepeated.Inc()
			}
			l.control(kindStatus, rank, l.ripe, 1, c.before, c.first, c.count, l.top, stable, complete)
		case news:
			l.control(kindStatus, rank, 0, 0, c.before, c.first, c.count, l.top, stable, complete)
		}
		c.owed, c.told, c.completed = false, stable, complete
	}
}

func (l *layer) grant(rank int) {
	c := &l.desk.clients[rank]
	asked := c.wanted - min(c.wanted, c.before+c.count)
	if rank == 0 {
		asked = l.batch()
	}
	count := min(asked, l.history.Floor()+uint64(l.History)-min(l.top, l.history.Floor()+uint64(l.History)))
	if count < asked {
		l.historyFull.Inc()
	}
	if count == 0 {
		return
	}
	c.before, c.first, c.count, c.wanted, c.owed = c.before+c.count, l.top+1, count, 0, true
	if l.top += count; rank == 0 {
		l.use(c.first, count)
	}
}
