package repl

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/stackrun/stackrun/core"
)

// A transfer lets a server that is far behind fetch from the donor, piece by
// piece, while the others go on. It asks for a new round once it is close.
//
//	pull:   1 | round 8 | its green line | the position of the snapshot it has begun | chunks of that it has
//	greens: 2 | round 8 | last 1 | the donor's green line | its commit line | position of the first | actions
//	chunk:  3 | round 8 | number of the chunk | last of this pull 1 | head | chunk
type transfer struct {
	// fetching is the round in which this server catches up, and awaiting says that a pull is out.
	fetching *round
	awaiting bool
	behind   uint64
	// partial is the snapshot so far, which never reaches the disk or the application.
	partial *snapshot
	from    core.Member

	// offer is the snapshot that this server serves, until the timer ends that. askers wait for one.
	offer  *snapshot
	askers []puller
	timer  *core.Timer
}

type snapshot struct {
	head
	chunks [][]byte
}

type puller struct {
	member core.Member
	round  uint64
}

const (
	offerLife = 30 * time.Second
	// chunksPerPull keeps a link busy for longer than a round trip.
	chunksPerPull = 8
)

func (l *layer) beginCatchUp() {
	r, t := l.round, &l.transfer
	if t.from != r.donor.member {
		t.partial, t.from = nil, r.donor.member
	}
	t.fetching, t.awaiting, t.behind = r, false, r.donor.Green-l.actions.ordered.Position
	r.reason = fmt.Sprintf("this server is catching up from %s", r.donor.Name)
	l.settleOutside()
}

func (l *layer) send(kind byte, to puller) *core.Event {
	e := l.env.New(core.Send)
	e.Peer = to.member
	e.AppendByte(kind)
	e.AppendUint64(to.round)
	return e
}

func (l *layer) pull() {
	const maxUnapplied = 32 << 20
	t, q := &l.transfer, &l.actions
	slow := q.unappliedBytes > maxUnapplied && q.applied.Position < l.commit.line
	if t.fetching != l.round || !l.round.settled || t.awaiting || slow {
		return
	}
	t.awaiting = true
	e := l.send(sendPull, puller{t.from, l.round.id})
	e.AppendUvarint(q.ordered.Position)
	if t.partial != nil {
		e.AppendUvarint(t.partial.Ledger.Position)
		e.AppendUvarint(uint64(len(t.partial.chunks)))
	}
	l.env.Down(e)
}

func (l *layer) onSend(e *core.Event) {
	kind := e.PopByte()
	if kind == sendApplication && !e.Damaged() {
		l.env.Up(e)
		return
	}
	switch id, t := e.PopUint64(), &l.transfer; {
	case e.Damaged() || kind > sendChunk:
		e.Reject()
	case kind == sendPull:
		l.onPull(e, puller{e.Peer, id})
	case id != l.round.id || t.fetching != l.round || !l.round.settled || e.Peer != t.from:
	case kind == sendGreens:
		l.onFetchedGreens(e)
	default:
		l.onChunk(e)
	}
	l.end(e)
}

func (l *layer) onPull(e *core.Event, from puller) {
	green, t, q := e.PopUvarint(), &l.transfer, &l.actions
	switch {
	case green >= q.base:
		l.sendGreens(from, green)
	case t.offer != nil && t.offer.Ledger.Position >= q.base:
		first := 0
		if e.Len() > 0 && e.PopUvarint() == t.offer.Ledger.Position {
			first = e.PopCount(len(t.offer.chunks))
		}
		l.sendChunks(from, first)
	case len(t.askers) < core.MaxPeers:
		t.askers = append(t.askers, from)
		l.wantSnapshot()
	}
}

// sendGreens sends only what is on this disk, since the puller is not among those whom a crash makes the others wait for.
func (l *layer) sendGreens(to puller, after uint64) {
	q, top := &l.actions, max(l.disk.durable.green, l.actions.applied.Position)
	for i := 1; ; i++ {
		e := l.send(sendGreens, to)
		lastAt := e.Len()
		e.AppendBool(false)
		e.AppendUvarint(top)
		e.AppendUvarint(l.commit.line)
		e.AppendUvarint(after + 1)
		if after < top {
			after += uint64(appendBatch(e, q.greens[after-q.base:top-q.base]))
		}
		last := after >= top || i == 2*chunksPerPull || e.Len() > 2*batchBytes
		if last {
			e.Mutable()[lastAt] = 1
		}
		if l.env.Down(e); last {
			return
		}
	}
}

func (l *layer) onFetchedGreens(e *core.Event) {
	t := &l.transfer
	last, top := e.PopBool(), e.PopUvarint()
	l.learnCommit(e.PopUvarint())
	l.popGreens(e)
	t.awaiting, t.behind = !last, top-min(top, l.actions.ordered.Position)
	if t.behind == 0 {
		l.paths.caughtUp.Inc()
		t.fetching = nil
		l.castAgain(false)
	} else if last {
		l.tellStatus()
	}
}

func (l *layer) offerSnapshot(at ledger, chunks [][]byte) {
	t := &l.transfer
	if len(t.askers) > 0 {
		t.offer = &snapshot{head{Format: format, Ledger: at, Chunks: len(chunks)}, chunks}
	}
	for _, asker := range t.askers {
		l.sendChunks(asker, 0)
	}
	t.askers = nil
}

func (l *layer) sendChunks(to puller, first int) {
	offer := l.transfer.offer
	l.transfer.timer.Reset(offerLife)
	header := string(toJSON(&offer.head))
	for i := first; i == first || i < min(first+chunksPerPull, len(offer.chunks)); i++ {
		e := l.send(sendChunk, to)
		e.AppendUvarint(uint64(i))
		e.AppendBool(i == first+chunksPerPull-1)
		e.AppendString(header)
		if i < len(offer.chunks) {
			e.Append(offer.chunks[i])
		}
		l.env.Down(e)
	}
}

func (l *layer) onChunk(e *core.Event) {
	var h head
	t, number, last := &l.transfer, e.PopUvarint(), e.PopBool()
	if json.Unmarshal(e.Pop(e.PopCount(e.Len())), &h) != nil || h.Ledger.Position <= l.actions.ordered.Position {
		e.Reject()
		return
	}
	if number == 0 {
		t.partial = &snapshot{head: h}
	}
	if t.partial == nil || t.partial.Ledger.Position != h.Ledger.Position || number != uint64(len(t.partial.chunks)) {
		e.Reject()
		return
	}
	if len(t.partial.chunks) < h.Chunks {
		t.partial.chunks = append(t.partial.chunks, append([]byte(nil), e.Bytes()...))
	}
	if t.awaiting = !last; len(t.partial.chunks) >= h.Chunks {
		l.restore(t.partial)
		t.partial, t.awaiting = nil, false
	}
}

func (l *layer) restore(s *snapshot) {
	l.paths.restored.Inc()
	l.actions.restart(s.Ledger)
	l.disk.snapshotAt = nil
	l.rewrite(s.Ledger, s.chunks)
	l.learnCommit(s.Ledger.Position)
	l.commit.restore = &Snapshot{Index: s.Ledger.Index, Chunks: s.chunks}
	l.listUnannounced()
	for _, a := range l.commit.unannounced {
		a.announced = false
	}
}
