package layertest

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

// A journal is a disk in memory, on which a sync ends when the test says so.
type journal struct {
	store            *core.Store
	written, durable [][]byte
	// synced is what was written at the time of the last sync, which has that mark.
	synced [][]byte
	mark   uint64
}

func (r port) Open(_ string, store *core.Store) (core.Journal, [][]byte, error) {
	r.journal.store = store
	return &r.journal, r.journal.durable, nil
}

func (j *journal) Append(record []byte) { j.written = append(j.written, slices.Clone(record)) }

func (j *journal) Replace(records [][]byte) { j.written = records }

func (j *journal) Sync(mark uint64) { j.synced, j.mark = slices.Clone(j.written), mark }

func (r *rig) finishSyncs() {
	if j := &r.journal; j.mark > 0 {
		j.durable = j.synced
		j.store.Synced(j.mark)
	}
}
