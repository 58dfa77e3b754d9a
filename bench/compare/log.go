//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/replica"
)

const writers, actionSize, tableRows = 256, 100, 10_000

// A table is a state of fixed size: each action overwrites one row.
type table struct {
	// state begins with the count of actions and a hash of their order.
	state   [16 + tableRows*actionSize]byte
	applied atomic.Uint64
}

func (t *table) Apply(action []byte) []byte {
	number, order := binary.BigEndian.Uint64(action), t.state[8:16]
	copy(t.state[16+number%tableRows*actionSize:], action)
	binary.BigEndian.PutUint64(order, binary.BigEndian.Uint64(order)*1099511628211+number)
	binary.BigEndian.PutUint64(t.state[:], t.applied.Load()+1)
	t.applied.Add(1)
	return nil
}

func (t *table) Snapshot(w io.Writer) error { _, err := w.Write(t.state[:]); return err }

func (t *table) Restore(r io.Reader) error {
	_, err := io.ReadFull(r, t.state[:])
	t.applied.Store(binary.BigEndian.Uint64(t.state[:]))
	return err
}

// drive has that many callers make one call after another while more says so. It returns how many they made, and how many a second.
func drive(callers int, call func(caller int, number uint64) error, more func(done uint64) bool) (uint64, float64, error) {
	var count atomic.Uint64
	var all sync.WaitGroup
	errs, start := make([]error, callers), time.Now()
	for caller := range callers {
		all.Go(func() {
			for errs[caller] == nil && more(count.Load()) {
				errs[caller] = call(caller, count.Add(1))
			}
		})
	}
	all.Wait()
	return count.Load(), float64(count.Load()) / time.Since(start).Seconds(), errors.Join(errs...)
}

func lasting(d time.Duration) func(uint64) bool {
	var over atomic.Bool
	time.AfterFunc(d, func() { over.Store(true) })
	return func(uint64) bool { return !over.Load() }
}

func write(commit func([]byte) error, more func(uint64) bool) (uint64, float64, error) {
	return drive(writers, func(_ int, number uint64) error {
		action := make([]byte, actionSize)
		binary.BigEndian.PutUint64(action, number)
		return commit(action)
	}, more)
}

// An opener starts one server of a replicated log. It returns a way to commit at just one of them.
type opener func(ctx context.Context, dir string, index int, addresses []string, t *table) (commit func([]byte) error, err error)

func join(ctx context.Context, dir string, index int, addresses []string, t *table) (*replica.Replica, error) {
	return replica.Join(ctx, "replicated", node.Config{Name: strconv.Itoa(index), Listen: addresses[index], Peers: addresses, Data: dir}, t)
}

func awaitPrimary(ctx context.Context, r *replica.Replica) (commit func([]byte) error, err error) {
	err = await(ctx, func() error { return r.Read(ctx, replica.Strict, func([][]byte) {}) })
	return func(action []byte) error { _, err := r.Do(context.Background(), action); return err }, err
}

func openRepl(ctx context.Context, dir string, index int, addresses []string, t *table) (commit func([]byte) error, err error) {
	r, err := join(ctx, dir, index, addresses, t)
	if err == nil {
		commit, err = awaitPrimary(ctx, r)
	}
	if index > 0 {
		commit = nil
	}
	return commit, err
}

// serveLog takes a folder, its index and all addresses. Its orders are a word to show that it is ready, how long to write, and the count to wait for.
func serveLog(open opener) func(context.Context, []string) error {
	return func(ctx context.Context, args []string) error {
		var t table
		var count uint64
		var rate float64
		var duration time.Duration
		index, _ := strconv.Atoi(args[1]) // the rig wrote it
		commit, err := open(ctx, args[0], index, args[2:], &t)
		if err == nil {
			_, err = fmt.Scanln(new(string))
			fmt.Println()
		}
		if err == nil {
			_, err = fmt.Scanln(&duration)
		}
		if err == nil && commit != nil {
			count, rate, err = write(commit, lasting(duration))
		}
		if err == nil {
			fmt.Println(count, rate)
			_, err = fmt.Scanln(&count)
		}
		for ; err == nil && t.applied.Load() < count; err = ctx.Err() {
			time.Sleep(time.Millisecond)
		}
		if err == nil {
			fmt.Printf("%x\n", t.state[:16])
			<-ctx.Done()
		}
		return err
	}
}

// commits gives commits a second, once all servers have applied all of them in one order.
func commits(role string) trial {
	return func(r *rig) ([]float64, error) {
		servers, err := r.startAll(func(host int) []string {
			return append([]string{r.self, role, r.path("data", host), strconv.Itoa(host)}, r.addresses(7000)...)
		})
		var answers []string
		var count uint64
		var rate float64
		for _, order := range []string{"ready", fmt.Sprint(int64(r.duration))} {
			if err == nil {
				answers, err = ask(servers, order)
			}
		}
		if err == nil {
			_, err = fmt.Sscan(slices.Max(answers), &count, &rate) // the others say 0
		}
		if err == nil {
			answers, err = ask(servers, fmt.Sprint(count))
		}
		if err == nil && (count == 0 || len(slices.Compact(answers)) > 1 || answers[0][:16] != fmt.Sprintf("%016x", count)) {
			err = fmt.Errorf("after %d commits, the servers have the counts and orders %q", count, answers)
		}
		return []float64{rate}, err
	}
}
