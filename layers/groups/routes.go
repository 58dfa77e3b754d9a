package groups

import (
	"encoding/binary"
	"slices"

	"github.com/stackrun/stackrun/core"
)

const (
	maxRoute  = (1 + MaxAddressed) * (2 + core.MaxName)
	maxRoutes = 4096
)

// routes remembers the scope of each header until a group changes, so that a cast allocates nothing.
type routes map[string]*To

func pushRoute(e *core.Event, to *To) {
	before := e.Len()
	push := func(name string) {
		copy(e.Push(len(name)), name)
		e.PushUvarint(uint64(len(name)))
	}
	for _, name := range slices.Backward(to.Groups) {
		push(name)
	}
	push(to.Client)
	e.PushUvarint(uint64(e.Len() - before))
}

// pop removes what pushRoute wrote. It returns nil if the event is damaged.
func (r routes) pop(e *core.Event, t *table, self core.Member) *To {
	header := e.Pop(e.PopCount(maxRoute))
	if to := r[string(header)]; to != nil {
		return to
	}
	var names []string
	for rest := header; len(rest) > 0; {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size > uint64(len(rest)-n) {
			break
		}
		names, rest = append(names, string(rest[n:][:size])), rest[n:][size:]
	}
	if len(names) < 2 {
		e.Reject()
		return nil
	}
	to := &To{Client: names[0], Groups: names[1:]}
	for _, name := range to.Groups {
		to.Receivers = append(to.Receivers, t.groups[name].clients(self)...)
	}
	slices.Sort(to.Receivers)
	if to.Receivers = slices.Compact(to.Receivers); len(r) == maxRoutes {
		clear(r)
	}
	r[string(header)] = to
	return to
}
