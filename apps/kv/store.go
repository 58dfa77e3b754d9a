package kv

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc64"
	"io"
	"net/http"
	"slices"

	"github.com/google/btree"
)

// A store is the state machine.
type store struct {
	// revision counts the writes. A key's version is the revision that last wrote it.
	revision int64
	keys     *btree.BTreeG[entry]
	counters *btree.BTreeG[entry]

	// outcomes has the results of the latest requests with an idempotency key, and remembered those keys, oldest first.
	outcomes   map[string]outcome
	remembered []string
}

// An entry is a key with its version and value, or a counter with its value in Number.
type entry struct {
	Key    string
	Number int64
	Value  []byte
}

type outcome struct {
	Key string
	// Request is a checksum, which tells a retry from another request under the same key.
	Request uint64
	Result  []byte
}

var requestSums = crc64.MakeTable(crc64.ECMA)

func newStore() *store {
	tree := func() *btree.BTreeG[entry] { return btree.NewG(32, func(a, b entry) bool { return a.Key < b.Key }) }
	return &store{keys: tree(), counters: tree(), outcomes: map[string]outcome{}}
}

func (s *store) Apply(action []byte) []byte {
	t, ok := decodeTxn(action)
	if !ok {
		return result{status: http.StatusBadRequest}.encode()
	}
	if t.idempotencyKey == "" {
		return s.perform(t.steps).encode()
	}
	if known := s.recall(t.idempotencyKey, action); known != nil {
		return known
	}
	if len(s.remembered) == IdempotencyKeys {
		delete(s.outcomes, s.remembered[0])
		s.remembered = s.remembered[1:]
	}
	r := s.perform(t.steps).encode()
	s.remember(outcome{t.idempotencyKey, crc64.Checksum(action, requestSums), r})
	return r
}

func (s *store) remember(o outcome) { s.outcomes[o.Key], s.remembered = o, append(s.remembered, o.Key) }

// recall returns the answer to a request whose key was used before, or nil.
func (s *store) recall(key string, action []byte) []byte {
	o, known := s.outcomes[key]
	if known && o.Request != crc64.Checksum(action, requestSums) {
		return result{status: http.StatusUnprocessableEntity}.encode()
	}
	return o.Result
}

func (s *store) perform(steps []step) result {
	if slices.ContainsFunc(steps, s.fails) {
		return result{status: http.StatusPreconditionFailed}
	}
	s.revision++
	r := result{http.StatusOK, s.revision}
	for _, step := range steps {
		switch e := (entry{Key: step.key, Number: step.number}); step.op {
		case opPut:
			s.keys.ReplaceOrInsert(entry{step.key, s.revision, bytes.Clone(step.value)})
		case opDelete:
			s.keys.Delete(e)
		case opAdd:
			old, _ := s.counters.Get(e)
			e.Number += old.Number // which wraps round, and so commutes
			s.counters.ReplaceOrInsert(e)
			r.number = e.Number
		case opClear:
			s.keys.Clear(false)
			s.counters.Clear(false)
		case opLoad:
			e.Value, s.revision = bytes.Clone(step.value), max(s.revision, step.number)
			s.keys.ReplaceOrInsert(e)
		case opLoadCounter:
			s.counters.ReplaceOrInsert(e)
		case opCompare:
		}
	}
	return r
}

func (s *store) fails(step step) bool {
	if step.op != opCompare {
		return step.op == opClear && step.number == 0 && s.keys.Len()+s.counters.Len() > 0
	}
	e, present := s.keys.Get(entry{Key: step.key})
	return e.Number != step.number && (step.number != anyVersion || !present)
}

// fork returns a copy that shares all until either changes. It is itself a change to s.
func (s *store) fork() *store {
	return &store{revision: s.revision, keys: s.keys.Clone(), counters: s.counters.Clone()}
}

// overlay applies pending actions to a fork of s, each idempotency key once.
func (s *store) overlay(fork *store, pending [][]byte) {
	seen := map[string]bool{}
	for _, action := range pending {
		t, ok := decodeTxn(action)
		if _, applied := s.outcomes[t.idempotencyKey]; ok && !applied && (t.idempotencyKey == "" || !seen[t.idempotencyKey]) {
			seen[t.idempotencyKey] = true
			fork.perform(t.steps)
		}
	}
}

// A snapshot is a gob stream of pages. Each has the format and the revision.
type page struct {
	Format         int
	Revision       int64
	Keys, Counters []entry
	Outcomes       []outcome
}

func (s *store) Snapshot(w io.Writer) (err error) {
	const pageBytes = 1 << 20
	encoder, p, size := gob.NewEncoder(w), page{Format: format, Revision: s.revision}, 0
	grow := func(by int) bool {
		if size += by + 16; size >= pageBytes {
			err = errors.Join(err, encoder.Encode(&p))
			p.Keys, p.Counters, p.Outcomes, size = p.Keys[:0], p.Counters[:0], p.Outcomes[:0], 0
		}
		return true
	}
	s.keys.Ascend(func(e entry) bool { p.Keys = append(p.Keys, e); return grow(len(e.Key) + len(e.Value)) })
	s.counters.Ascend(func(e entry) bool { p.Counters = append(p.Counters, e); return grow(len(e.Key)) })
	for _, key := range s.remembered {
		p.Outcomes = append(p.Outcomes, s.outcomes[key])
		grow(len(key))
	}
	grow(pageBytes)
	return err
}

func (s *store) Restore(r io.Reader) error {
	*s = *newStore()
	for decoder := gob.NewDecoder(bufio.NewReader(r)); ; {
		var p page
		if err := decoder.Decode(&p); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil || p.Format != format {
			return errors.Join(fmt.Errorf("it is not a key-value snapshot of format %d", format), err)
		}
		s.revision = p.Revision
		for _, e := range p.Keys {
			s.keys.ReplaceOrInsert(e)
		}
		for _, e := range p.Counters {
			s.counters.ReplaceOrInsert(e)
		}
		for _, o := range p.Outcomes {
			s.remember(o)
		}
	}
}
