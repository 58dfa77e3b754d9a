package repl

import (
	"fmt"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// takeRequests makes actions of the application's casts, unless an exchange is going on.
func (l *layer) takeRequests() {
	for l.round.settled && l.requests.Len() > 0 {
		e := l.requests.Pop()
		_, strict := e.Body.(*OnlyInPrimary)
		if refused := l.refusal(strict, e.Len()); refused != nil {
			refused.ID, _ = core.Unwrap(l.env.Self(), e.Bytes())
			l.env.SignalUp(refused)
		} else if a := l.create(ofApplication, e.Bytes()); e.Flags&core.Sampled != 0 {
			a.trails = e.Trails()
		}
		e.Free()
	}
	for l.round.settled && len(l.commit.changes) > 0 {
		change := l.commit.changes[0]
		l.commit.changes = l.commit.changes[1:]
		l.takeChange(change)
	}
	l.regulate()
}

func (l *layer) refusal(strict bool, size int) *Refused {
	switch {
	case l.state == regPrim:
		return nil
	case strict:
		return &Refused{Reason: l.round.reason}
	case l.actions.redBytes+size > int(l.MaxRed):
		return &Refused{Full: true, Reason: fmt.Sprintf("the actions that wait for a primary are at the limit of %v (repl.max_red)", l.MaxRed)}
	default:
		return nil
	}
}

// create logs an action. It is cast once it is durable, so that its index is never used again.
func (l *layer) create(kind byte, data []byte) *action {
	q := &l.actions
	a := newAction(actionID{l.id, q.cut(l.id) + 1}, q.stamp+1, kind, l.env.Self(), data)
	l.markRed(a)
	return a
}

func (l *layer) castDurableActions() {
	r, q := l.round, &l.actions
	if !r.settled || !r.exchanged {
		return // the next exchange carries them
	}
	for ; r.cast < q.cut(l.id); r.cast++ {
		a := q.reds[l.id][r.cast-q.ordered.Cut[l.id]]
		if a.serial > l.disk.durable.serial {
			return
		}
		e := l.message(msgAction, core.Safe)
		e.Append(a.bytes)
		follow(e, a)
		l.env.Down(e)
	}
}

func follow(e *core.Event, a *action) {
	for _, trail := range a.trails {
		e.Follow(trail)
	}
	a.trails = nil
}

func (l *layer) onChange(c *Change) {
	const maxWaiting = 64
	if len(l.commit.changes) == maxWaiting {
		l.answer(c, "too many changes are waiting")
		return
	}
	l.commit.changes = append(l.commit.changes, c)
}

func (l *layer) answer(c *Change, refusal string) {
	answer := *c
	answer.Reason = refusal
	l.env.SignalUp(&answer)
}

func (l *layer) takeChange(c *Change) {
	switch r := l.round; {
	case c.Force && l.state == regPrim:
		l.answer(c, "there is a primary here already")
	case c.Force && len(r.participants) < len(l.view.Members):
		l.answer(c, "a server is still catching up; try again when it has")
	case c.Force:
		l.castAgain(true)
		l.answer(c, "")
	case core.CheckName(c.Add+c.Remove) != nil || (c.Add != "" && c.Remove != ""):
		l.answer(c, "give the name of one server")
	case l.state != regPrim:
		refused := *c
		refused.NoPrimary = true
		l.answer(&refused, r.reason)
	default:
		voters := slices.DeleteFunc(names(l.actions.ordered.Servers), func(name string) bool { return l.weight(name) == 0 })
		l.create(ofServers, toJSON(&amendment{Change: c, Voters: voters}))
	}
}

// barriers has numbers: the highest that is wanted, cast, placed in the order, and answered.
type barriers struct {
	wanted, cast, placed, answered uint64
	// position is that of the placed one.
	position uint64
}

func (l *layer) castBarrier() {
	switch b := &l.barriers; {
	case b.wanted == b.answered || !l.round.settled:
	case l.state != regPrim:
		*b = barriers{b.wanted, b.wanted, b.wanted, b.wanted, 0}
		l.env.SignalUp(&Barrier{Number: b.wanted, Reason: l.round.reason})
	case b.cast == b.answered:
		b.cast = b.wanted
		e := l.message(msgBarrier, core.Safe)
		e.AppendUvarint(b.cast)
		l.env.Down(e)
	}
}

// onBarrier counts only in the regular view of a primary, where safe delivery shows that no later primary had formed.
func (l *layer) onBarrier(e *core.Event) {
	if e.Peer == l.env.Self() && l.state == regPrim {
		l.barriers.placed, l.barriers.position = e.PopUvarint(), l.actions.ordered.Position
	}
}

// mayLeave waits for this server's actions, and then ends the round, so that it does not go vulnerable.
func (l *layer) mayLeave() {
	switch r := l.round; {
	case l.leaving == nil || !r.settled || l.requests.Len() > 0:
	case l.state != regPrim:
		if !l.disk.dirty && l.disk.syncing == nil {
			l.passLeave()
		}
	case l.actions.applied.Cut[l.id] == l.actions.cut(l.id):
		l.commit.parting = true
		l.castAgain(false)
	}
}

// mayLeaveNow is called between two rounds, with all on disk.
func (l *layer) mayLeaveNow() bool {
	if l.commit.parting && l.leaving != nil {
		l.passLeave()
	}
	return l.commit.parting
}

func (l *layer) passLeave() {
	l.env.Down(l.leaving)
	l.leaving = nil
}
