package repl

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// An action is the same on the wire and on disk:
//
//	creator 8 | index | stamp | kind 1 | origin's incarnation 8 | origin's name | data
type action struct {
	actionID
	// stamp is above that of every action that its creator knew. Reds are ordered by it, which keeps causal order.
	stamp  uint64
	kind   byte
	origin core.Member
	// data is the end of bytes.
	bytes, data []byte

	// serial counts the actions in this server's log, up to this one.
	serial    uint64
	announced bool
	trails    []*core.Trail
}

type actionID struct {
	Creator uint64 `json:"c"`
	Index   uint64 `json:"i"`
}

const (
	ofApplication byte = iota
	ofServers          // its data is an amendment
)

// weight is what an action counts for in memory.
func (a *action) weight() int { return 160 + len(a.bytes) }

func newAction(id actionID, stamp uint64, kind byte, origin core.Member, data []byte) *action {
	name := origin.Name()
	b := binary.BigEndian.AppendUint64(make([]byte, 0, 30+len(name)+len(data)), id.Creator)
	b = append(binary.AppendUvarint(binary.AppendUvarint(b, id.Index), stamp), kind)
	b = append(append(binary.BigEndian.AppendUint64(b, origin.Incarnation()), byte(len(name))), name...)
	b = append(b, data...)
	return &action{actionID: id, stamp: stamp, kind: kind, origin: origin, bytes: b, data: b[len(b)-len(data):]}
}

// parseAction takes b over, and returns nil if it is malformed. likely is a guess at the origin.
func parseAction(b []byte, likely core.Member) *action {
	if len(b) < 8 {
		return nil
	}
	a, rest := &action{actionID: actionID{Creator: binary.BigEndian.Uint64(b)}, origin: likely, bytes: b}, b[8:]
	for _, field := range [...]*uint64{&a.Index, &a.stamp} {
		var n int
		if *field, n = binary.Uvarint(rest); n <= 0 {
			return nil
		}
		rest = rest[n:]
	}
	const fixed = 1 + 8 + 1
	if len(rest) < fixed || len(rest) < fixed+int(rest[fixed-1]) || rest[0] > ofServers {
		return nil
	}
	incarnation, name := binary.BigEndian.Uint64(rest[1:]), rest[fixed:][:rest[fixed-1]]
	if a.kind, a.data = rest[0], rest[fixed+len(name):]; likely.Incarnation() != incarnation {
		a.origin = core.NewMember(string(name), incarnation)
	}
	return a
}

func appendAction(e *core.Event, a *action) {
	e.AppendUvarint(uint64(len(a.bytes)))
	e.Append(a.bytes)
}

// popActions passes on each action of a list, up to the event's end.
func popActions(e *core.Event, each func(*action)) {
	for likely := e.Peer; e.Len() > 0; {
		a := parseAction(slices.Clone(e.Pop(e.PopCount(e.Len()))), likely)
		if a == nil {
			e.Reject()
			return
		}
		likely = a.origin
		each(a)
	}
}

// A queue holds the actions that are not white.
type queue struct {
	// greens follow the position base.
	greens []*action
	base   uint64
	// reds has each creator's actions behind its green ones, yellow ones included.
	reds map[uint64][]*action
	// ordered stands at the last green action, and applied at the last that was delivered.
	ordered, applied ledger
	stamp            uint64

	redBytes, greenBytes, unappliedBytes int
}

func newQueue() queue {
	return queue{reds: map[uint64][]*action{}, ordered: ledger{Cut: map[uint64]uint64{}}, applied: ledger{Cut: map[uint64]uint64{}}}
}

// cut returns the index of the creator's last action here.
func (q *queue) cut(creator uint64) uint64 {
	return q.ordered.Cut[creator] + uint64(len(q.reds[creator]))
}

func (q *queue) green(position uint64) *action { return q.greens[position-q.base-1] }

// addRed reports whether a was the next of its creator.
func (q *queue) addRed(a *action) bool {
	if a.Index != q.cut(a.Creator)+1 {
		return false
	}
	q.reds[a.Creator], q.redBytes, q.stamp = append(q.reds[a.Creator], a), q.redBytes+a.weight(), max(q.stamp, a.stamp)
	return true
}

// firstRed returns the action of that id if it is its creator's first red one, or nil.
func (q *queue) firstRed(id actionID) *action {
	if reds := q.reds[id.Creator]; len(reds) > 0 && reds[0].Index == id.Index {
		return reds[0]
	}
	return nil
}

func (q *queue) popRed(creator uint64) *action {
	reds := q.reds[creator]
	a := reds[0]
	if reds[0] = nil; len(reds) == 1 {
		q.reds[creator] = reds[:0]
	} else {
		q.reds[creator] = reds[1:]
	}
	q.redBytes -= a.weight()
	return a
}

// promote makes the creator's first red action green.
func (q *queue) promote(creator uint64) {
	a := q.popRed(creator)
	q.greens, q.greenBytes, q.unappliedBytes = append(q.greens, a), q.greenBytes+a.weight(), q.unappliedBytes+a.weight()
	q.ordered.enter(a)
}

// sortedReds returns the reds in the one order that all servers with the same ones find.
func (q *queue) sortedReds() []*action {
	var all []*action
	for _, reds := range q.reds {
		all = append(all, reds...)
	}
	slices.SortFunc(all, func(a, b *action) int {
		return cmp.Or(cmp.Compare(a.stamp, b.stamp), cmp.Compare(a.Creator, b.Creator), cmp.Compare(a.Index, b.Index))
	})
	return all
}

// discard drops the green actions up to that position.
func (q *queue) discard(position uint64) {
	for ; q.base < position; q.base++ {
		q.greenBytes -= q.greens[0].weight()
		q.greens[0], q.greens = nil, q.greens[1:]
	}
}

// restart puts a snapshot's ledger in place of all green actions.
func (q *queue) restart(at ledger) {
	q.greens, q.base, q.greenBytes, q.unappliedBytes = nil, at.Position, 0, 0
	q.ordered, q.applied, q.stamp = at.clone(), at.clone(), max(q.stamp, at.Stamp)
	for creator := range q.reds {
		for len(q.reds[creator]) > 0 && q.reds[creator][0].Index <= at.Cut[creator] {
			q.popRed(creator)
		}
	}
}
