package repl

import (
	"encoding/binary"
	"encoding/json"
	"fmt"

	"github.com/stackrun/stackrun/core"
)

// The log is a head, the chunks of its snapshot as they are, and then records that begin with one of these.
const (
	recordAction    = 'A' // the action
	recordGreen     = 'G' // creator 8: its first red action is green
	recordKnowledge = 'K' // JSON
	recordCommit    = 'C' // position 8
)

// A head is the first record, as JSON.
type head struct {
	Format int    `json:"format"`
	Server uint64 `json:"server"`
	Ledger ledger `json:"ledger"`
	Chunks int    `json:"chunks"`
}

const format = 1

// A point is what the log held at one moment.
type point struct {
	serial, green, primary uint64
	// then is what waits for it.
	then []func()
}

// disk keeps one sync in flight. All that is logged meanwhile shares the next.
type disk struct {
	store   *core.Store
	scratch []byte
	dirty   bool
	serial  uint64
	waiting []func()
	syncing *point
	durable point
	commit  uint64 // the line that was last logged

	// snapshot is the position of the log's snapshot, and grown counts the bytes behind it.
	snapshot             uint64
	snapshotBytes, grown int
	// snapshotAt is set while the application is asked for one.
	snapshotAt *ledger
}

func (l *layer) save(kind byte, content []byte) {
	d := &l.disk
	d.scratch = append(append(d.scratch[:0], kind), content...)
	d.store.Append(d.scratch)
	d.dirty, d.grown = true, d.grown+len(d.scratch)
	if cap(d.scratch) > 1<<20 {
		d.scratch = nil
	}
}

func (l *layer) saveNumber(kind byte, n uint64) {
	var b [8]byte
	l.save(kind, binary.BigEndian.AppendUint64(b[:0], n))
}

func (l *layer) saveAction(a *action) {
	l.disk.serial++
	a.serial = l.disk.serial
	l.save(recordAction, a.bytes)
}

func (l *layer) saveGreen(creator uint64) { l.saveNumber(recordGreen, creator) }

func (l *layer) saveKnowledge() { l.save(recordKnowledge, toJSON(&l.knowledge)) }

func (l *layer) whenDurable(do func()) {
	l.disk.waiting, l.disk.dirty = append(l.disk.waiting, do), true
	l.env.WantFlush()
}

func (l *layer) sync() {
	d := &l.disk
	if !d.dirty || d.syncing != nil {
		return
	}
	if l.commit.line > d.commit {
		d.commit = l.commit.line
		l.saveNumber(recordCommit, d.commit)
	}
	d.syncing = &point{d.serial, l.actions.ordered.Position, l.Primary.Attempt, d.waiting}
	d.waiting, d.dirty = nil, false
	d.store.Sync()
}

func (l *layer) onSynced(uint64) {
	d := &l.disk
	d.durable, d.syncing = *d.syncing, nil
	l.castDurableActions()
	l.castLine()
	for _, do := range d.durable.then {
		do()
	}
	l.env.WantFlush()
}

func (l *layer) mayCompact() {
	if d := &l.disk; d.grown >= max(int(l.Compact), d.snapshotBytes) && l.actions.applied.Position > d.snapshot {
		l.wantSnapshot()
	}
}

func (l *layer) wantSnapshot() {
	if l.disk.snapshotAt != nil {
		return
	}
	l.disk.snapshotAt = new(l.actions.applied.clone())
	if index := l.disk.snapshotAt.Index; l.Snapshots {
		l.env.SignalUp(&WantSnapshot{Index: index})
	} else {
		l.onSnapshot(&Snapshot{Index: index})
	}
}

func (l *layer) onSnapshot(s *Snapshot) {
	at := l.disk.snapshotAt
	if at == nil || at.Index != s.Index {
		return // another server's snapshot has come meanwhile
	}
	l.disk.snapshotAt = nil
	l.paths.compacted.Inc()
	l.rewrite(*at, s.Chunks)
	l.offerSnapshot(*at, s.Chunks)
}

// rewrite makes the log a snapshot and all that this server has behind it.
func (l *layer) rewrite(at ledger, chunks [][]byte) {
	d, q := &l.disk, &l.actions
	records := append([][]byte{toJSON(&head{format, l.id, at, len(chunks)})}, chunks...)
	add := func(kind byte, content []byte) { records = append(records, append([]byte{kind}, content...)) }
	for _, a := range q.greens[at.Position-q.base:] {
		add(recordAction, a.bytes)
		add(recordGreen, binary.BigEndian.AppendUint64(nil, a.Creator))
	}
	for _, a := range q.sortedReds() {
		add(recordAction, a.bytes)
	}
	add(recordKnowledge, toJSON(&l.knowledge))
	d.store.Replace(records)
	d.dirty, d.commit, d.snapshot, d.snapshotBytes, d.grown = true, 0, at.Position, size(chunks), 0
	l.env.WantFlush()
}

func size(chunks [][]byte) (bytes int) {
	for _, chunk := range chunks {
		bytes += len(chunk)
	}
	return bytes
}

// recover reads the log. A server that was vulnerable stays so.
func (l *layer) recover() error {
	store, records, err := l.env.Store(l.onSynced)
	if l.disk.store = store; err != nil {
		return err
	}
	if len(records) == 0 {
		l.id = l.env.Rand().Uint64() | 1
		store.Append(toJSON(&head{Format: format, Server: l.id}))
		return nil
	}
	var h head
	if err := json.Unmarshal(records[0], &h); err != nil || h.Format != format || h.Chunks < 0 || h.Chunks >= len(records) {
		return fmt.Errorf("the log is not of format %d; a later release may have written it", format)
	}
	chunks := records[1 : 1+h.Chunks]
	l.id, l.disk.snapshot, l.disk.snapshotBytes = h.Server, h.Ledger.Position, size(chunks)
	if l.actions.restart(h.Ledger); h.Ledger.Position > 0 {
		l.commit.restore = &Snapshot{Index: h.Ledger.Index, Chunks: chunks}
	}
	for i, record := range records[1+h.Chunks:] {
		if l.disk.grown += len(record); len(record) == 0 || !l.replay(record[0], record[1:]) {
			return fmt.Errorf("record %d of the log makes no sense; move the data folder aside, and start with an empty one", 2+h.Chunks+i)
		}
	}
	l.disk.durable = point{green: l.actions.ordered.Position}
	l.learnCommit(h.Ledger.Position)
	return nil
}

func (l *layer) replay(kind byte, content []byte) bool {
	switch {
	case kind == recordAction:
		a := parseAction(append([]byte(nil), content...), core.Member{}) // a copy, or one action would keep the whole file in memory
		return a != nil && l.actions.addRed(a)
	case kind == recordKnowledge:
		l.knowledge = knowledge{}
		return json.Unmarshal(content, &l.knowledge) == nil
	case len(content) != 8:
		return false
	case kind == recordCommit:
		l.learnCommit(binary.BigEndian.Uint64(content))
		return true
	case kind == recordGreen && len(l.actions.reds[binary.BigEndian.Uint64(content)]) > 0:
		l.actions.promote(binary.BigEndian.Uint64(content))
		return true
	default:
		return false
	}
}
