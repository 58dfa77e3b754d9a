package repl

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// A round is one exchange, and the primary that may follow it.
type round struct {
	id uint64
	// forced waives the quorum, and transitional says that the view has ended.
	forced, transitional, askedAgain bool

	reports map[core.Member]*report
	// participants are those who are not too far behind, by rank. set has the same as servers.
	participants []*report
	set          []server
	donor        *report
	// turns lists who has yet to retransmit, and outgoing is what is left of this server's turn.
	turns    []turn
	outgoing []*action

	// exchanged is set once this server has all that the participants have, and settled once it may create actions.
	exchanged, settled bool
	reason             string // why there is no primary
	founding           *action
	cpcs               map[core.Member]bool
	// cast is the index of this server's last action that the others have or were sent.
	cast uint64
}

// A report is Amir's State message, as JSON.
type report struct {
	ID   uint64 `json:"id"`
	Name string `json:"name"`
	knowledge
	Origin origin `json:"origin"`
	// Green, Base and Commit are positions. Cut has the last action of each creator, of any colour.
	Green  uint64            `json:"green"`
	Base   uint64            `json:"base"`
	Commit uint64            `json:"commit"`
	Cut    map[uint64]uint64 `json:"cut"`

	MaxLag   uint64   `json:"max_lag"`
	Policy   string   `json:"policy"`
	First    []string `json:"first,omitempty"`
	MayFound bool     `json:"may_found,omitempty"`

	member core.Member
}

// A turn is one server's retransmission: of the green actions after a position, or of each creator's red ones after an index.
type turn struct {
	by     core.Member
	greens uint64
	reds   map[uint64]uint64
}

// shiftToExchangeStates reports only what is on disk, so that a server has after a crash what it said it had.
func (l *layer) shiftToExchangeStates(id uint64, forced bool) {
	r := &round{id: id, forced: forced, reports: map[core.Member]*report{}, cpcs: map[core.Member]bool{}}
	l.round, l.state = r, exchangeStates
	l.saveKnowledge()
	l.whenDurable(func() {
		if l.round == r && l.state == exchangeStates && !l.mayLeaveNow() {
			e := l.message(msgState, 0)
			e.Append(toJSON(l.ownReport()))
			l.env.Down(e)
		}
	})
}

func (l *layer) ownReport() *report {
	q := &l.actions
	r := &report{
		ID: l.id, Name: l.env.Self().Name(), knowledge: l.knowledge, Origin: q.ordered.Origin,
		Green: q.ordered.Position, Base: q.base, Commit: l.commit.line, Cut: maps.Clone(q.ordered.Cut),
		MaxLag: uint64(l.MaxLag), Policy: l.policy(), First: slices.Sorted(slices.Values(l.Servers)), MayFound: l.mayFound(),
	}
	for creator := range q.reds {
		r.Cut[creator] = q.cut(creator)
	}
	return r
}

func (l *layer) onState(e *core.Event) {
	r, theirs := l.round, &report{member: e.Peer}
	if json.Unmarshal(e.Bytes(), theirs) != nil || theirs.Base > theirs.Green || !l.view.Has(e.Peer) {
		e.Reject()
		return
	}
	if r.reports[e.Peer] = theirs; len(r.reports) < len(l.view.Members) {
		return
	}
	l.chooseParticipants()
	own := r.reports[l.env.Self()]
	switch {
	case !own.follows(r.donor):
		l.env.Fail(fmt.Errorf("this server's history is not that of %s: a primary was forced without it, or they were founded apart. "+
			"Move its data folder aside, and start it with an empty one", r.donor.Name))
	case slices.Contains(r.participants, own):
		l.state, r.turns = exchangeActions, planTurns(r.participants, r.donor)
		l.nextTurn()
	default:
		l.beginCatchUp()
	}
}

// follows reports whether r's green actions are a prefix of the donor's.
func (r *report) follows(donor *report) bool {
	return r.Green == 0 || r.Origin.Tag == donor.Origin.Tag || (r.Origin.Tag == donor.Origin.Parent && r.Green <= donor.Origin.At)
}

func (l *layer) chooseParticipants() {
	r := l.round
	all := make([]*report, len(l.view.Members))
	for i, m := range l.view.Members {
		all[i] = r.reports[m]
	}
	r.donor = slices.MaxFunc(all, func(a, b *report) int {
		return cmp.Or(cmp.Compare(a.Origin.Generation, b.Origin.Generation), cmp.Compare(a.Green, b.Green), cmp.Compare(b.Base, a.Base))
	})
	for _, theirs := range all {
		if !theirs.follows(r.donor) {
			continue
		}
		l.learnLine(theirs.ID, theirs.Green)
		l.learnCommit(theirs.Commit)
		if theirs.Green >= r.donor.Base && r.donor.Green-theirs.Green <= r.donor.MaxLag && !hasID(r.set, theirs.ID) {
			r.participants, r.set = append(r.participants, theirs), append(r.set, server{Name: theirs.member.Name(), ID: theirs.ID})
		}
	}
}

// planTurns has each action that a participant lacks sent once. The turns come one after
// another, so that an exchange cut short leaves no action without those before it.
func planTurns(participants []*report, donor *report) []turn {
	var turns []turn
	if least := slices.MinFunc(participants, func(a, b *report) int { return cmp.Compare(a.Green, b.Green) }); least.Green < donor.Green {
		turns = append(turns, turn{by: donor.member, greens: least.Green})
	}
	covered := map[uint64]uint64{}
	for _, r := range participants {
		t := turn{by: r.member, reds: map[uint64]uint64{}}
		for creator, index := range r.Cut {
			if _, known := covered[creator]; !known {
				covered[creator] = slices.MinFunc(participants, func(a, b *report) int { return cmp.Compare(a.Cut[creator], b.Cut[creator]) }).Cut[creator]
			}
			if index > covered[creator] {
				t.reds[creator], covered[creator] = covered[creator], index
			}
		}
		if len(t.reds) > 0 {
			turns = append(turns, t)
		}
	}
	return turns
}

func (l *layer) nextTurn() {
	r, q := l.round, &l.actions
	switch {
	case len(r.turns) == 0:
		l.endOfRetransmission()
	case r.turns[0].by != l.env.Self():
	case r.turns[0].reds == nil:
		r.outgoing = slices.Clone(q.greens[r.turns[0].greens-q.base:])
	default:
		r.outgoing = append([]*action{}, slices.DeleteFunc(q.sortedReds(), func(a *action) bool {
			after, listed := r.turns[0].reds[a.Creator]
			return !listed || a.Index <= after
		})...)
	}
}

// batchBytes fits the smallest message limit that frag allows.
const batchBytes = 48 << 10

// retransmit goes on with this server's turn, as fast as the layers below take it.
//
//	greens: position of the first | actions      reds: actions
func (l *layer) retransmit() {
	r := l.round
	for l.state == exchangeActions && r.outgoing != nil && !l.env.Throttled() {
		if len(r.outgoing) == 0 {
			r.outgoing = nil
			l.env.Down(l.message(msgTurnEnd, 0))
			return
		}
		e := l.message(msgReds, 0)
		if r.turns[0].reds == nil {
			e.Mutable()[0] = msgGreens
			e.AppendUvarint(r.donor.Green - uint64(len(r.outgoing)) + 1)
		} else if r.outgoing[0].Creator != l.id {
			l.paths.retransmitted.Inc()
		}
		r.outgoing = r.outgoing[appendBatch(e, r.outgoing):]
		l.env.Down(e)
	}
}

// appendBatch takes at least one action, and returns how many.
func appendBatch(e *core.Event, actions []*action) int {
	for i, a := range actions {
		if i > 0 && e.Len()+len(a.bytes) > batchBytes {
			return i
		}
		appendAction(e, a)
	}
	return len(actions)
}

func (l *layer) onRetransmission(kind byte, e *core.Event) {
	switch r := l.round; {
	case e.Peer != r.turns[0].by:
		e.Reject()
	case kind == msgGreens:
		l.popGreens(e)
	case kind == msgReds:
		popActions(e, l.markRed)
	case kind == msgTurnEnd:
		r.turns = r.turns[1:]
		l.nextTurn()
	}
}

func (l *layer) popGreens(e *core.Event) {
	position := e.PopUvarint()
	popActions(e, func(a *action) {
		if position == l.actions.ordered.Position+1 {
			l.markRed(a)
			l.markGreen(a.actionID)
		}
		position++
	})
}
