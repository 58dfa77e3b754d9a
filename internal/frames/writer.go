package frames

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"
)

var (
	// ErrFull is what [Writer.TryWrite] returns where it would have to wait.
	ErrFull = errors.New("the queue is full")
	// ErrClosed refuses bytes after [Writer.Close].
	ErrClosed = errors.New("the connection is closed")
)

// A Writer queues bytes, and writes all that came during one write with the next. It is safe for concurrent use.
type Writer struct {
	mu     sync.Mutex
	queued []byte
	err    error
	// since is when the first of the queued bytes came, and taken is closed when their write begins.
	since time.Time
	taken chan struct{}

	wake, done chan struct{}
}

// NewWriter starts a goroutine, which ends after [Writer.Close] or a failed write.
func NewWriter(to io.Writer) *Writer {
	w := &Writer{wake: make(chan struct{}, 1), done: make(chan struct{})}
	go w.run(to)
	return w
}

func (w *Writer) run(to io.Writer) {
	// A connection gives up its buffers after a burst, once many writes in a row have been small.
	const keep, calm = 64 << 10, 64
	small := 0
	defer close(w.done)
	var spare []byte
	for range w.wake {
		w.mu.Lock()
		batch, last := w.queued, w.err != nil
		w.queued = spare[:0]
		w.release()
		w.mu.Unlock()
		if _, err := to.Write(batch); err != nil || last {
			w.end(err, true, nil)
			return
		}
		if small++; len(batch) > keep {
			small = 0
		}
		if spare = batch; small >= calm && cap(spare) > 2*keep {
			spare = nil
		}
	}
}

func (w *Writer) release() {
	if w.taken != nil {
		close(w.taken)
		w.taken = nil
	}
}

// TryWrite queues the parts together, unless limit bytes are queued already.
func (w *Writer) TryWrite(limit int, parts ...[]byte) error {
	w.mu.Lock()
	had, err := len(w.queued), w.err
	if err == nil && had >= limit {
		err = ErrFull
	} else if had == 0 {
		w.since = time.Now()
	}
	for i := 0; err == nil && i < len(parts); i++ {
		w.queued = append(w.queued, parts[i]...)
	}
	w.mu.Unlock()
	if had == 0 {
		w.nudge()
	}
	return err
}

// Write is like [Writer.TryWrite], but waits for room.
func (w *Writer) Write(ctx context.Context, limit int, parts ...[]byte) error {
	for {
		if err := w.TryWrite(limit, parts...); err == nil || !errors.Is(err, ErrFull) {
			return err
		}
		w.mu.Lock()
		if w.taken == nil {
			w.taken = make(chan struct{})
		}
		taken := w.taken
		if len(w.queued) < limit || w.err != nil {
			w.release()
		}
		w.mu.Unlock()
		select {
		case <-taken:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// WaitingSince returns when the first of the queued bytes came.
func (w *Writer) WaitingSince() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.since
}

func (w *Writer) nudge() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Close ends the stream with last, behind what is queued or, with discard, in its place.
func (w *Writer) Close(discard bool, last []byte) { w.end(nil, discard, last) }

func (w *Writer) end(cause error, discard bool, last []byte) {
	w.mu.Lock()
	if w.err == nil {
		if w.err = errors.Join(ErrClosed, cause); discard {
			w.queued = nil
		}
		w.queued = append(w.queued, last...)
	}
	w.release()
	w.mu.Unlock()
	w.nudge()
}

// Done is closed once nothing more will be written.
func (w *Writer) Done() <-chan struct{} { return w.done }
