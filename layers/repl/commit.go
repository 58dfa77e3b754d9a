package repl

import (
	"maps"
	"slices"
	"time"

	"github.com/stackrun/stackrun/core"
)

// commit decides when green actions go to the application, and when they are white.
type commit struct {
	// lines has the green line that each server is known to have on disk.
	lines map[uint64]uint64
	// line is the position up to which actions are durable enough.
	line uint64
	// unannounced are actions that the application is yet to hear of as [Red].
	unannounced  []*action
	restore      *Snapshot // yet to go up
	readerBehind bool
	timer        *core.Timer

	changes    []*Change
	toldReason string
	parting    bool
}

// castLine is the only acknowledgement between servers: one for each sync, however many actions it covers.
//
//	server 8 | the tag of its origin 8 | position
func (l *layer) castLine() {
	if green := l.disk.durable.green; green > l.commit.lines[l.id] {
		l.commit.lines[l.id] = green
		e := l.message(msgLine, 0)
		e.AppendUint64(l.id)
		e.AppendUint64(l.actions.ordered.Origin.Tag)
		e.AppendUvarint(green)
		l.env.Down(e)
	}
}

func (l *layer) onLine(e *core.Event) {
	if id, tag, line := e.PopUint64(), e.PopUint64(), e.PopUvarint(); tag == l.actions.ordered.Origin.Tag && !e.Damaged() {
		l.learnLine(id, line)
	}
}

func (l *layer) learnLine(id, line uint64) {
	if lines := l.commit.lines; len(lines) > 4*core.MaxMembers {
		maps.DeleteFunc(lines, func(id, _ uint64) bool { return id != l.id && !hasID(l.actions.ordered.Servers, id) })
	}
	l.commit.lines[id] = max(l.commit.lines[id], line)
}

func (l *layer) learnCommit(line uint64) {
	if l.Durability == majority {
		l.commit.line = max(l.commit.line, line)
	}
}

func (l *layer) advanceCommit() {
	c := &l.commit
	if l.Durability != majority {
		c.line = l.disk.durable.green
		return
	}
	for _, s := range l.Primary.Electorate {
		if line := c.lines[s.ID]; line > c.line && l.atMajority(line) {
			c.line = line
		}
	}
}

func (l *layer) atMajority(line uint64) bool {
	holds := func(id uint64) bool { return l.commit.lines[id] >= line }
	if l.Quorum == majority {
		return outweighs(l.Primary.Electorate, holds, false)
	}
	count := 0
	for _, s := range l.Primary.Members {
		if holds(s.ID) {
			count++
		}
	}
	return 2*count > len(l.Primary.Members)
}

// deliver passes up a bounded amount in one turn, so that a slow reader is noticed in time.
func (l *layer) deliver() {
	const turnBytes = 4 << 20
	c, q := &l.commit, &l.actions
	if l.view == nil {
		return
	}
	if c.restore != nil {
		l.env.SignalUp(c.restore)
		c.restore = nil
	}
	l.advanceCommit()
	for bytes := 0; q.applied.Position < min(c.line, q.ordered.Position) && !c.readerBehind; {
		if bytes >= turnBytes {
			c.timer.Within(time.Microsecond)
			break
		}
		a := q.green(q.applied.Position + 1)
		bytes += a.weight()
		l.apply(a)
	}
	if b := &l.barriers; b.placed > b.answered && b.position <= q.applied.Position {
		b.answered = b.placed
		l.env.SignalUp(&Barrier{Number: b.answered})
		l.castBarrier()
	}
	l.announce()
	l.discardWhite()
	l.mayCompact()
	l.pull()
	l.regulate()
	l.mayLeave()
}

func (l *layer) apply(a *action) {
	q := &l.actions
	q.unappliedBytes -= a.weight()
	answer := q.applied.enter(a)
	if a.kind == ofApplication {
		e := l.env.New(core.Cast)
		e.Peer, e.Body = a.origin, &Green{Index: q.applied.Index}
		e.SetBytes(a.data)
		follow(e, a)
		l.env.Up(e)
		return
	}
	if l.state == regPrim && l.disk.durable.primary == l.Primary.Attempt {
		l.tellStatus()
	}
	if answer != nil && a.origin == l.env.Self() {
		l.env.SignalUp(answer)
	}
}

func (l *layer) listUnannounced() {
	q := &l.actions
	l.commit.unannounced = slices.Concat(q.greens[q.applied.Position-q.base:], q.sortedReds())
}

func (l *layer) announce() {
	c := &l.commit
	for ; l.state == nonPrim && len(c.unannounced) > 0 && c.unannounced[0].serial <= l.disk.durable.serial; c.unannounced = c.unannounced[1:] {
		if a := c.unannounced[0]; a.kind == ofApplication && !a.announced && a.Index > l.actions.applied.Cut[a.Creator] {
			a.announced = true
			id, data := core.Unwrap(a.origin, a.data)
			l.env.SignalUp(&Red{ID: id, Data: data})
		}
	}
}

// discardWhite drops from memory what all have on disk. A server that is away is
// waited for until the next snapshot, and one in the view somewhat longer.
func (l *layer) discardWhite() {
	q, r := &l.actions, l.round
	if !r.settled {
		return // an exchange counts on what was reported
	}
	white := q.applied.Position
	if at := l.disk.snapshotAt; at != nil {
		white = at.Position
	}
	for _, s := range q.ordered.Servers {
		white = min(white, max(l.commit.lines[s.ID], l.disk.snapshot))
	}
	patient := q.greenBytes < 8*max(int(l.Compact), l.disk.snapshotBytes)+16<<20
	for _, theirs := range r.reports {
		if patient {
			white = min(white, l.commit.lines[theirs.ID])
		}
	}
	q.discard(white)
}
