package replica

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/stackrun/stackrun/node"
)

// A waiter gets one answer. It is used again unless its caller gave up.
type waiter struct {
	outcome Outcome
	answer  chan error
	finish  func(Outcome, error)
	end     func(error)
}

var waiters = sync.Pool{New: func() any {
	w := &waiter{answer: make(chan error, 1)}
	w.end = func(err error) { w.answer <- err }
	w.finish = func(outcome Outcome, err error) { w.outcome = outcome; w.answer <- err }
	return w
}}

// call runs begin under the lock, and waits for its answer. silence is the cause if none comes.
func (r *Replica) call(ctx context.Context, silence error, begin func(*waiter) error) (Outcome, error) {
	w, _ := waiters.Get().(*waiter)
	r.mu.Lock()
	err := begin(w)
	r.mu.Unlock()
	if err == nil {
		select {
		case err = <-w.answer:
		case <-ctx.Done():
			return Outcome{}, fmt.Errorf("%w (%w)", silence, ctx.Err())
		case <-r.stopped:
			return Outcome{}, fmt.Errorf("%w (%w)", silence, r.Err())
		}
	}
	outcome := w.outcome
	w.outcome = Outcome{}
	waiters.Put(w)
	return outcome, err
}

func (r *Replica) submit(ctx context.Context, action []byte, offline bool) (Outcome, error) {
	for ctx.Err() == nil {
		outcome, err := r.call(ctx, ErrUnknown, func(w *waiter) error { return r.engine.Submit(action, offline, w.finish) })
		if err == nil || !errors.Is(err, node.ErrBusy) {
			return outcome, err
		}
		time.Sleep(time.Millisecond)
	}
	return Outcome{}, fmt.Errorf("%w: the action was not made (%w)", ErrBacklog, ctx.Err())
}
