package enrvs

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

// A flush makes a change a consistent cut where there is no total order.
type flush struct {
	// requests wait at the lowest member.
	requests []change
	change   change
	// marked has the members whose marker for change has come. Their later casts wait.
	marked core.RankSet
	// cast says that this member has cast its own.
	cast bool
	// closed is set once the view has ended, and blind where changes no longer count.
	closed, blind    bool
	releasing, again bool
}

// request has no effect if an id is not that of the present e-view.
func (l *layer) request(m *Merge) {
	if !l.shown || l.transitional != nil {
		return
	}
	c, level := change{subviews: m.Subviews}, l.structure.svsets
	if m.Subviews {
		level = l.structure.subviews
	}
	for _, wanted := range m.IDs {
		i := slices.IndexFunc(level, func(set core.RankSet) bool { return id(l.regular, set) == wanted })
		if i < 0 {
			return
		}
		if !slices.Contains(c.sets, level[i]) {
			c.sets = append(c.sets, level[i])
		}
	}
	l.castChange(kindMerge, c)
}

func (l *layer) castChange(kind byte, c change) {
	e := l.env.New(core.Cast)
	e.AppendByte(kind)
	e.AppendUint64(l.regular.ID.Tag)
	e.AppendBool(c.subviews)
	for _, set := range c.sets {
		e.AppendUint64(uint64(set))
	}
	l.env.Down(e)
}

func (l *layer) onChange(kind byte, e *core.Event) {
	const maxRequests = 256
	tag, c, rank := e.PopUint64(), change{subviews: e.PopBool()}, l.regular.Rank(e.Peer)
	for e.Len() > 0 {
		c.sets = append(c.sets, core.RankSet(e.PopUint64()))
	}
	if e.Damaged() {
		l.env.Discard(e)
		return
	}
	e.Free()
	switch f := &l.flush; {
	case tag != l.regular.ID.Tag || f.blind:
	case l.ordered:
		l.apply(c)
	case kind == kindMarker:
		l.onMarker(rank, c)
	case l.regular.Members[0] == l.env.Self() && len(f.requests) < maxRequests:
		f.requests = append(f.requests, c)
		l.orderNext()
	}
}

func (l *layer) orderNext() {
	if f := &l.flush; len(f.requests) > 0 && !f.cast && !f.closed {
		l.castChange(kindMarker, f.requests[0])
		f.requests, f.cast = f.requests[1:], true
	}
}

func (l *layer) onMarker(rank int, c change) {
	f := &l.flush
	if f.change, f.marked = c, f.marked.With(rank); !f.cast && !f.closed {
		f.cast = true
		l.castChange(kindMarker, c)
	}
	if f.marked == core.FirstRanks(len(l.regular.Members)) {
		l.apply(c)
		l.release()
	}
	l.regulate()
}

func (l *layer) apply(c change) {
	if l.flush.marked, l.flush.cast = 0, false; l.structure.merge(c) {
		l.merges.Inc()
		l.structure.number++
		l.show()
	}
}
