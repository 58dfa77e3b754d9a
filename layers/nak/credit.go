package nak

import (
	"time"

	"github.com/stackrun/stackrun/core"
)

// credit is whether this member's application keeps up. It is apart from
// stability, and stops only the admission of new messages, so the protocols run
// on while a reader is stuck. A member repeats it while it is behind, and asks
// while another is.
//
//	5 | version | behind 1 | asks 1
type credit struct {
	behind  bool
	version uint64
	timer   *core.Timer
	// fullSince is when the present wait began, or 0.
	fullSince time.Duration
	warned    bool
}

const (
	creditGap = 25 * time.Millisecond
	warnAfter = 5 * time.Second
)

func (l *layer) setBehind(behind bool) {
	l.credit.behind = behind
	l.credit.version++
	for _, p := range l.roll.present {
		l.sendCredit(p, false)
	}
	l.credit.timer.Within(creditGap)
	l.regulate()
}

func (l *layer) sendCredit(to *peer, asks bool) {
	e := l.env.New(core.Datagram)
	e.Peer = to.member
	e.AppendByte(kindCredit)
	e.AppendUvarint(l.credit.version)
	e.AppendBool(l.credit.behind)
	e.AppendBool(asks)
	l.env.Down(e)
}

func (l *layer) repeatCredit() {
	for _, p := range l.roll.present {
		if l.credit.behind || p.behind {
			l.sendCredit(p, p.behind)
			l.credit.timer.Reset(creditGap)
		}
	}
	l.regulate()
}

func (l *layer) onCredit(from *peer, e *core.Event) {
	version, behind, asks := e.PopUvarint(), e.PopBool(), e.PopBool()
	if e.Damaged() {
		l.env.Discard(e)
		return
	}
	e.Free()
	if version > from.creditVersion {
		from.creditVersion, from.behind = version, behind
		l.credit.timer.Within(creditGap)
		l.regulate()
	}
	if asks && !l.credit.behind {
		l.sendCredit(from, false)
	}
}

// regulate admits messages or not, and says in the log if a wait lasts.
func (l *layer) regulate() {
	reason, by := l.obstacle()
	c := &l.credit
	if reason == "" {
		c.fullSince, c.warned = 0, false
		l.env.Unthrottle()
		return
	}
	l.env.Throttle(reason, by)
	switch {
	case c.fullSince == 0:
		c.fullSince = l.env.Now() + 1
	case !c.warned && l.env.Now()-c.fullSince >= warnAfter:
		c.warned = true
		l.env.Log().Warn("casts and sends are waiting", "reason", reason, "for", l.awaited(by))
	}
	if !c.warned {
		c.timer.Within(warnAfter)
	}
}

func (l *layer) awaited(by core.Member) string {
	if by.IsZero() && l.known != nil && len(l.known.Missing) > 0 {
		return l.known.Missing[0]
	}
	return by.Name()
}

func (l *layer) obstacle() (reason string, by core.Member) {
	const slowReader = "an application is not reading"
	if l.credit.behind {
		return slowReader, l.env.Self()
	}
	for _, p := range l.roll.present {
		if p.behind {
			return slowReader, p.member
		}
	}
	for out := range l.outboxes {
		switch {
		case !l.full(out):
		case out.pinned:
			return "a peer has never answered", core.Member{}
		case len(out.receivers) == 0:
			return "the buffer is full", core.Member{}
		default:
			return "a peer has not acknowledged", out.slowest().member
		}
	}
	return "", core.Member{}
}
