package fd

import (
	"time"

	"github.com/stackrun/stackrun/core"
)

// A peer is what the detector knows of one other member.
type peer struct {
	member    core.Member
	reachable bool

	// hearing says that its heartbeats arrive, and fed that its full-size datagrams do.
	hearing, fed bool
	// flags and stamp are those of its newest heartbeat.
	flags                 flags
	stamp                 time.Duration
	heard, fullSize, sent time.Duration
	rtt                   time.Duration
	// These count heartbeats, modulo 256, and loss is the share of the recent ones that went missing.
	countOut, countIn byte
	loss              float64
	// slowUntil keeps it out after a round trip longer than the timeout.
	slowUntil time.Duration
	owesBeat  bool

	timeout time.Duration
	// longestGap is between its heartbeats since reviewed.
	longestGap, reviewed time.Duration
}

// flags are what a heartbeat says of its addressee.
type flags byte

const (
	hearYou flags = 1 << iota
	fedByYou
	wantAnswer
	wantFullSize
)

// These count timeouts.
const (
	fullSizeEvery   = 2
	fullSizeTimeout = 7
	reviewEvery     = 10
	// A peer that has been silent for deadAfter gets a heartbeat every deadEvery.
	deadAfter, deadEvery = 10, 2
)

// watch does what is due for p, and reports whether p is in doubt.
func (l *layer) watch(p *peer) bool {
	now := l.env.Now()
	silence := now - p.heard
	if p.hearing && silence >= p.timeout {
		l.suspected.Inc()
		p.hearing = false
	}
	if p.fed && now-p.fullSize >= fullSizeTimeout*l.Timeout+p.timeout-l.Timeout {
		p.fed = false
	}
	l.judge(p)
	l.review(p)

	doubt := p.hearing && silence > l.interval*3/2
	gap := l.interval * 3 / 4
	if silence > deadAfter*l.Timeout {
		gap = deadEvery * l.Timeout
	}
	if (doubt && silence < l.Timeout) || now-p.sent >= gap {
		l.beat(p, doubt)
	}
	return doubt
}

// review lowers a raised timeout, as far as the gaps between heartbeats allow.
func (l *layer) review(p *peer) {
	if l.env.Now()-p.reviewed < reviewEvery*l.Timeout {
		return
	}
	if lower := max(p.timeout*3/4, 3*p.longestGap, l.Timeout); p.hearing && lower < p.timeout {
		l.relaxed.Inc()
		p.timeout = lower
	}
	p.longestGap, p.reviewed = 0, l.env.Now()
}

// judge is the one place where a peer's reachability changes.
func (l *layer) judge(p *peer) {
	var fault string
	switch {
	case !p.hearing:
		fault = "is silent"
	case p.flags&hearYou == 0:
		fault = "does not hear this member"
	case !p.fed:
		fault = "is heard, but its large datagrams are lost; check the MTU"
	case p.flags&fedByYou == 0:
		fault = "gets small datagrams but no large ones; check the MTU"
	case !p.reachable && l.env.Now() < p.slowUntil:
		return
	}
	if p.reachable == (fault == "") {
		return
	}
	if p.reachable = fault == ""; p.reachable {
		l.note(p, "is reachable")
		return
	}
	if p.hearing && p.flags&hearYou != 0 {
		l.starved.Inc()
		l.env.Log().Warn("leaving out a peer that "+fault, "peer", p.member.Name())
	}
	l.note(p, fault)
}

func (l *layer) beat(p *peer, ask bool) {
	now := l.env.Now()
	p.sent, p.owesBeat = now, false
	var f flags
	if p.hearing {
		f |= hearYou
	}
	if p.fed {
		f |= fedByYou
	}
	if ask {
		f |= wantAnswer
	}
	if p.hearing && (!p.fed || now-p.fullSize >= fullSizeEvery*l.Timeout) {
		f |= wantFullSize
	}
	e := l.env.New(core.Datagram)
	e.Peer = p.member
	e.AppendByte(kindHeartbeat)
	e.AppendByte(byte(f))
	p.countOut++
	e.AppendByte(p.countOut)
	e.AppendUvarint(uint64(now))
	e.AppendUvarint(uint64(p.stamp + now - p.heard))
	l.env.Down(e)
}

func (l *layer) onHeartbeat(p *peer, e *core.Event) {
	f, count, stamp, echo := flags(e.PopByte()), e.PopByte(), time.Duration(e.PopUvarint()), time.Duration(e.PopUvarint())
	if e.Damaged() {
		l.env.Discard(e)
		return
	}
	e.Free()
	if stamp < p.stamp {
		return
	}
	l.discountPause()
	now, wasHearing := l.env.Now(), p.hearing
	gap := now - p.heard
	if !wasHearing && p.stamp != 0 && gap < l.MaxTimeout {
		l.mistaken.Inc()
		p.timeout, p.reviewed = min(2*p.timeout, l.MaxTimeout), now
	}
	if f&hearYou != 0 && echo <= now && echo >= l.wokeAt {
		l.measure(p, now-echo)
	}
	p.countLoss(count, wasHearing)
	p.longestGap = max(p.longestGap, gap)
	p.hearing, p.flags, p.stamp, p.heard = true, f, stamp, now
	if f&wantFullSize != 0 {
		l.sendFullSize(p)
	}
	if f&wantAnswer != 0 || !wasHearing {
		p.owesBeat = true
		l.env.WantFlush()
	}
	l.judge(p)
}

func (p *peer) countLoss(count byte, unbroken bool) {
	const weight = 1.0 / 64
	for missed := count - p.countIn; unbroken && missed > 1 && missed < 128; missed-- {
		p.loss += (1 - p.loss) * weight
	}
	p.loss, p.countIn = p.loss*(1-weight), count
}

// Flush answers once a turn, and so echoes only the newest of the heartbeats that queued up.
func (l *layer) Flush() {
	for _, p := range l.peers {
		if p.owesBeat {
			l.beat(p, false)
		}
	}
}

// measure keeps a slow peer from coming back, since the whole group would wait for it at each step of the merge.
func (l *layer) measure(p *peer, rtt time.Duration) {
	p.rtt += (rtt - p.rtt) / 4
	if rtt <= l.Timeout {
		return
	}
	if now := l.env.Now(); !p.reachable && (p.slowUntil == 0 || now-p.slowUntil > reviewEvery*l.Timeout) {
		l.env.Log().Warn("leaving out a peer while its round trip is longer than fd.timeout", "peer", p.member.Name(), "rtt", rtt)
	}
	p.slowUntil = l.env.Now() + p.timeout
}

// sendFullSize puts a filler ahead of the probe, so that under a packing layer
// the probe spills over a datagram of the very size that data has.
func (l *layer) sendFullSize(p *peer) {
	const fillerSize = 160
	for _, part := range [...]struct {
		kind byte
		size int
	}{{kindFiller, fillerSize}, {kindFullSize, l.env.Room()}} {
		e := l.env.New(core.Datagram)
		e.Peer, e.Flags = p.member, core.Bulk
		padding := e.Extend(part.size)
		clear(padding)
		padding[0] = part.kind
		l.env.Down(e)
	}
}

func (l *layer) onFullSize(p *peer) {
	wasFed := p.fed
	p.fed, p.fullSize = true, l.env.Now()
	if !wasFed {
		l.beat(p, false)
		l.judge(p)
	}
}
