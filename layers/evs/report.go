package evs

import "github.com/stackrun/stackrun/core"

// A report is what a member has of the regular view that it comes from. It is
// cast in pieces that each fit a datagram, however many holes the tail has.
//
//	2 | last piece 1 | the old view's tag 8 | obligation set 8 | (lane 1, first, count)...
//
// An entry with a count of 0 gives the lane's stable line.
type report struct {
	obliged core.RankSet
	lanes   []laneReport
	size    uint64
}

type laneReport struct {
	stable uint64
	holds  runs
}

const (
	entrySize = 1 + 10 + 10
	// maxTail is more casts than the ordering layers can hold.
	maxTail   = 1 << 24
	maxNumber = 1 << 62
)

func (l *layer) castReport() {
	begin := func() *core.Event {
		e := l.env.New(core.Cast)
		e.AppendByte(kindReport)
		e.AppendBool(false)
		e.AppendUint64(l.view.ID.Tag)
		e.AppendUint64(uint64(l.obliged))
		return e
	}
	e := begin()
	add := func(lane int, first, count uint64) {
		if e.Len()+entrySize > l.env.Room() {
			l.env.Down(e)
			e = begin()
		}
		e.AppendByte(byte(lane))
		e.AppendUvarint(first)
		e.AppendUvarint(count)
	}
	for i := range l.lanes {
		if stable := l.lanes[i].stable; stable > 0 {
			add(i, stable, 0)
		}
		for _, r := range l.lanes[i].holds() {
			add(i, r.first, r.last-r.first+1)
		}
	}
	e.Mutable()[1] = 1
	l.env.Down(e)
}

// onReport reads a piece, and reports whether it was its sender's last.
func (l *layer) onReport(e *core.Event) bool {
	last, origin, obliged := e.PopBool(), e.PopUint64(), core.RankSet(e.PopUint64())
	if rank := l.view.Rank(e.Peer); origin == l.view.ID.Tag && rank >= 0 {
		r := l.recovery.reports[rank]
		if r == nil {
			r = &report{obliged: obliged, lanes: make([]laneReport, len(l.lanes))}
			l.recovery.reports[rank] = r
		}
		for e.Len() > 0 {
			r.popEntry(e)
		}
	}
	if e.Damaged() {
		l.env.Discard(e)
		return false
	}
	e.Free()
	return last
}

func (r *report) popEntry(e *core.Event) {
	lane, first, count := int(e.PopByte()), e.PopUvarint(), uint64(e.PopCount(maxTail))
	if r.size += count; e.Damaged() || lane >= len(r.lanes) || first == 0 || first > maxNumber || r.size > maxTail {
		e.Reject()
		return
	}
	switch ln := &r.lanes[lane]; {
	case count == 0:
		ln.stable = first
	case len(ln.holds) > 0 && first <= ln.holds[len(ln.holds)-1].last:
		e.Reject()
	default:
		ln.holds = ln.holds.extend(run{first, first + count - 1})
	}
}
