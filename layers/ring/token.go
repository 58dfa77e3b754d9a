package ring

import "github.com/stackrun/stackrun/core"

// A token is the right to number casts.
//
//	2 | view tag 8 | resent 1 | hop | seq | aru | aruBy | fcc | window | calm | quiet | (rank, first, count)...
//
// All but the first three are uvarints.
type token struct {
	resent bool
	// hop counts the times that the token was passed, and so tells copies apart.
	hop uint64
	// seq is the highest number given to a cast.
	seq uint64
	// aru is at most the line of each member visited since aruBy lowered it.
	aru   uint64
	aruBy int
	// fcc counts the datagrams of the last rotation, which window limits.
	fcc, window int
	// calm counts the hops since the window was cut, and quiet those with nothing to do.
	calm, quiet int

	requests [maxRequests]request
	count    int
}

// A request asks that a gap be sent again to the member of that rank.
type request struct {
	rank int
	core.Gap
}

const (
	nobody      = core.MaxMembers
	maxRequests = 48
	maxCount    = 1 << 20
	maxNumber   = 1 << 62
)

func (t *token) append(e *core.Event) {
	e.AppendBool(t.resent)
	for _, n := range [...]uint64{
		t.hop, t.seq, t.aru, uint64(t.aruBy), uint64(t.fcc), uint64(t.window), uint64(t.calm), uint64(t.quiet),
	} {
		e.AppendUvarint(n)
	}
	for _, r := range t.requests[:t.count] {
		e.AppendUvarint(uint64(r.rank))
		e.AppendUvarint(r.First)
		e.AppendUvarint(r.Count)
	}
}

func (t *token) pop(e *core.Event, members int) {
	t.resent, t.hop, t.seq, t.aru = e.PopBool(), e.PopUvarint(), e.PopUvarint(), e.PopUvarint()
	t.aruBy, t.fcc, t.window = e.PopCount(nobody), e.PopCount(maxCount), e.PopCount(maxCount)
	t.calm, t.quiet = e.PopCount(maxCount), e.PopCount(2*members)
	for t.count = 0; e.Len() > 0 && t.count < maxRequests; t.count++ {
		r := request{e.PopCount(members - 1), core.Gap{First: e.PopUvarint(), Count: uint64(e.PopCount(maxHeld))}}
		if r.First > t.seq {
			e.Reject()
		}
		t.requests[t.count] = r
	}
	if e.Len() > 0 || t.aru > t.seq || t.seq > maxNumber || t.hop > maxNumber || t.window == 0 {
		e.Reject()
	}
}
