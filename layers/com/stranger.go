package com

import (
	"net/netip"
	"time"

	"github.com/stackrun/stackrun/core"
)

// A cause is why a stranger's datagrams are dropped, as the log says it.
type cause string

const (
	notOurs      cause = "dropping datagrams that are not Stackrun's"
	badChecksum  cause = "dropping datagrams with a wrong checksum"
	otherVersion cause = "dropping datagrams of another wire version"
	otherGroup   cause = "dropping datagrams of another group"
	otherStack   cause = "dropping datagrams of another stack"
)

const (
	// maxReports bounds the table of strangers and so the log. It empties once a period.
	maxReports   = 64
	reportPeriod = time.Hour
	// noticeGap bounds what strangers can make this member send.
	noticeGap = 100 * time.Millisecond
	maxShape  = 900
)

type report struct {
	from netip.AddrPort
	why  cause
}

type strangers struct {
	reported   map[report]bool
	fullUntil  time.Duration
	nextNotice time.Duration
}

// reportOnce logs a stranger. attrs are the keys and values that slog takes.
func (l *layer) reportOnce(from netip.AddrPort, why cause, attrs ...any) {
	s := &l.strangers
	if s.reported == nil || (len(s.reported) == maxReports && l.env.Now() >= s.fullUntil) {
		s.reported, s.fullUntil = map[report]bool{}, l.env.Now()+reportPeriod
	}
	if key := (report{from, why}); !s.reported[key] && len(s.reported) < maxReports {
		s.reported[key] = true
		l.env.Log().With("from", from).Warn(string(why), attrs...)
	}
}

// meetStranger handles a sound datagram with another fingerprint. A hash cannot
// say what differs, so the two exchange notices that spell it out:
//
//	answer wanted 1 | group | shape
func (l *layer) meetStranger(e *core.Event, isNotice bool) {
	from := e.Addr
	if !isNotice {
		e.Free()
		l.sendNotice(from, true)
		return
	}
	wantsAnswer, group, shape := e.PopBool(), e.PopString(core.MaxName), e.PopString(maxShape)
	if e.Damaged() {
		l.env.Discard(e)
		return
	}
	e.Free()
	if group != l.env.Group() {
		l.reportOnce(from, otherGroup, "theirs", group, "ours", l.env.Group())
	} else {
		l.reportOnce(from, otherStack, "theirs", shape, "ours", l.env.Shape())
	}
	if wantsAnswer {
		l.sendNotice(from, false)
	}
}

func (l *layer) sendNotice(to netip.AddrPort, wantAnswer bool) {
	if l.env.Now() < l.strangers.nextNotice {
		return
	}
	l.strangers.nextNotice = l.env.Now() + noticeGap
	shape := l.env.Shape()
	e := l.env.New(core.Datagram)
	e.Addr = to
	e.AppendBool(wantAnswer)
	e.AppendString(l.env.Group())
	e.AppendString(shape[:min(len(shape), maxShape)])
	l.transmit(e, flagNotice)
}
