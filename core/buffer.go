package core

// Bytes returns the event's bytes, headers first. They may be shared with
// clones, so write only to what [Event.Mutable] returns.
func (e *Event) Bytes() []byte {
	e.mustLive()
	return e.data[:len(e.data):len(e.data)]
}

// Len returns the number of bytes.
func (e *Event) Len() int { return len(e.data) }

// Mutable returns the event's bytes for writing, after copying them if they are shared.
func (e *Event) Mutable() []byte {
	if e.block != nil && e.block.refs > 1 {
		e.move(0, 0)
	}
	return e.Bytes()
}

// SetBytes replaces the event's bytes with a copy of b.
func (e *Event) SetBytes(b []byte) {
	e.data = b
	e.move(0, 0)
}

// Push makes room for a header of n bytes at the front, and returns it to be filled.
func (e *Event) Push(n int) []byte {
	b := e.block
	// In a shared block, only the event at the front edge may grow.
	if b == nil || int(e.start) < n || (e.start != b.front && b.refs > 1) {
		e.move(n, 0)
		b = e.block
	}
	e.start -= int32(n)
	b.front = e.start
	e.data = b.bytes[e.start : int(e.start)+n+len(e.data)]
	return e.data[:n:n]
}

// Extend adds n bytes at the end, and returns them to be filled.
func (e *Event) Extend(n int) []byte {
	had := len(e.data)
	b := e.block
	if b == nil || cap(e.data)-had < n || (e.start+int32(had) != b.back && b.refs > 1) {
		e.move(0, max(n, had))
		b = e.block
	}
	e.data = e.data[:had+n]
	b.back = e.start + int32(had+n)
	return e.data[had : had+n : had+n]
}

// Grow makes room to append n bytes without another copy.
func (e *Event) Grow(n int) {
	if e.block == nil || cap(e.data)-len(e.data) < n {
		e.move(0, n)
	}
}

// Append copies b to the end.
func (e *Event) Append(b []byte) { copy(e.Extend(len(b)), b) }

// Absorb appends the bytes of other, and frees it.
func (e *Event) Absorb(other *Event) {
	e.Append(other.Bytes())
	if other.Flags&Sampled != 0 {
		e.Follow(other.trail)
	}
	other.Free()
}

// Pop removes n bytes from the front and returns them. If there are fewer, it
// returns nil and the event is [Event.Damaged].
func (e *Event) Pop(n int) []byte {
	if uint(n) > uint(len(e.data)) {
		e.Reject()
		return nil
	}
	header := e.data[:n:n]
	e.data = e.data[n:]
	e.start += int32(n)
	return header
}

// Split removes n bytes from the front and returns them as a clone of the
// event. If there are fewer, both are [Event.Damaged].
func (e *Event) Split(n int) *Event {
	head := e.Clone()
	e.Pop(n)
	if e.Damaged() {
		head.Reject()
	} else {
		head.data = head.data[:n]
	}
	return head
}

// Truncate keeps the first n bytes. If there are fewer, the event is [Event.Damaged].
func (e *Event) Truncate(n int) {
	if uint(n) > uint(len(e.data)) {
		e.Reject()
		return
	}
	e.data = e.data[:n]
}

// Damaged reports whether a read has failed. Reads never panic on short or
// wrong bytes: they return zero, so a layer reads a whole header and asks once.
func (e *Event) Damaged() bool { return e.state != intact }

// Reject marks the event as [Event.Damaged] and empties it, for a decoder that
// finds a value out of range.
func (e *Event) Reject() {
	e.mustLive()
	e.state = damaged
	e.data = e.data[:0]
}

// move copies the bytes to a block of their own, with that much room around them.
func (e *Event) move(before, after int) {
	e.mustLive()
	start := headroom + before
	b := e.pool.getBlock(start + len(e.data) + after)
	end := start + copy(b.bytes[start:], e.data)
	b.front, b.back = int32(start), int32(end)
	if e.block != nil {
		e.pool.release(e.block)
	}
	e.block, e.start, e.data = b, int32(start), b.bytes[start:end]
}
