package core

// A Queue holds events first in, first out. The zero Queue is empty. It grows
// as needed: its owner bounds it, usually with [Env.Throttle].
type Queue struct {
	slots       []*Event // its length is a power of two
	head, count int
	bytes       int
}

// Len counts the events.
func (q *Queue) Len() int { return q.count }

// Bytes sums their lengths. An event must keep its length while it is queued.
func (q *Queue) Bytes() int { return q.bytes }

// Push adds e at the back, and takes it over.
func (q *Queue) Push(e *Event) {
	if q.count == len(q.slots) {
		grown := make([]*Event, max(2*q.count, 8))
		copy(grown[copy(grown, q.slots[q.head:]):], q.slots[:q.head])
		q.slots, q.head = grown, 0
	}
	q.slots[(q.head+q.count)&(len(q.slots)-1)] = e
	q.count++
	q.bytes += e.Len()
}

// Peek returns the event at the front and leaves it there, or returns nil.
func (q *Queue) Peek() *Event {
	if q.count == 0 {
		return nil
	}
	return q.slots[q.head]
}

// Pop removes the event at the front, or returns nil.
func (q *Queue) Pop() *Event {
	e := q.Peek()
	if e != nil {
		q.slots[q.head] = nil
		q.head = (q.head + 1) & (len(q.slots) - 1)
		q.count--
		q.bytes -= e.Len()
	}
	return e
}

// Clear frees all the events.
func (q *Queue) Clear() {
	for q.count > 0 {
		q.Pop().Free()
	}
}
