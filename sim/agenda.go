package sim

import (
	"time"

	"github.com/stackrun/stackrun/core"
)

// An entry is a datagram's arrival, a member's turn, or a call.
type entry struct {
	at     time.Duration
	order  uint64
	packet *packet
	member *Member
	call   func()
}

func (e *entry) before(other *entry) bool {
	return e.at < other.at || (e.at == other.at && e.order < other.order)
}

// An agenda is the virtual clock and a heap of what is to happen. It does not
// use container/heap, which would allocate for every datagram.
type agenda struct {
	now     time.Duration
	added   uint64
	entries []entry
}

func (a *agenda) next() time.Duration {
	if len(a.entries) == 0 {
		return core.Never
	}
	return a.entries[0].at
}

func (a *agenda) add(e entry) {
	a.added++
	e.order = a.added
	i := len(a.entries)
	a.entries = append(a.entries, e)
	for ; i > 0 && e.before(&a.entries[(i-1)/2]); i = (i - 1) / 2 {
		a.entries[i] = a.entries[(i-1)/2]
	}
	a.entries[i] = e
}

// pop moves the clock to the first entry, and removes that.
func (a *agenda) pop() entry {
	first, n := a.entries[0], len(a.entries)-1
	last, i := a.entries[n], 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && a.entries[child+1].before(&a.entries[child]) {
			child++
		}
		if !a.entries[child].before(&last) {
			break
		}
		a.entries[i], i = a.entries[child], child
	}
	a.entries[i] = last
	a.entries = a.entries[:n]
	a.now = first.at
	return first
}
