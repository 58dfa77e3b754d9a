package bench

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/internal/udp"
	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/replica"
)

const servers, writers, actionSize = 3, 256, 100

// A table is a state of fixed size: each action overwrites one of 10,000 rows.
type table struct{ rows [10_000 * actionSize]byte }

func (t *table) Apply(action []byte) []byte {
	copy(t.rows[binary.BigEndian.Uint64(action)%10_000*actionSize:], action)
	return nil
}

func (t *table) Snapshot(w io.Writer) error { _, err := w.Write(t.rows[:]); return err }

func (t *table) Restore(r io.Reader) error { _, err := io.ReadFull(r, t.rows[:]); return err }

// drive has the writers commit one action after another while more says so, and returns the commits a second.
func drive(b *testing.B, commit func([]byte) error, more func(done uint64) bool) float64 {
	var count atomic.Uint64
	var all sync.WaitGroup
	start := time.Now()
	for range writers {
		all.Go(func() {
			for more(count.Load()) {
				action := make([]byte, actionSize)
				binary.BigEndian.PutUint64(action, count.Add(1))
				if err := commit(action); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	all.Wait()
	return float64(count.Load()) / time.Since(start).Seconds()
}

func lasting(d time.Duration) func(uint64) bool {
	var over atomic.Bool
	time.AfterFunc(d, func() { over.Store(true) })
	return func(uint64) bool { return !over.Load() }
}

func startReplicas(b *testing.B, dir string) (commit func([]byte) error, stop func()) {
	addresses, err := udp.FreeAddresses(servers)
	require.NoError(b, err)
	var replicas []*replica.Replica
	for i, address := range addresses {
		name := fmt.Sprint(i)
		config := node.Config{Name: name, Listen: address, Peers: addresses, Data: filepath.Join(dir, name), Log: slog.New(slog.DiscardHandler)}
		r, err := replica.Join(b.Context(), "replicated", config, &table{})
		require.NoError(b, err)
		replicas = append(replicas, r)
	}
	for _, r := range replicas {
		require.Eventually(b, func() bool { return r.Read(b.Context(), replica.Strict, func([][]byte) {}) == nil }, time.Minute, time.Millisecond)
	}
	commit = func(action []byte) error { _, err := replicas[0].Do(context.Background(), action); return err }
	return commit, func() {
		for _, r := range replicas {
			require.NoError(b, r.Node().Leave(b.Context()))
		}
	}
}

// BenchmarkAgainstRaft runs three servers of each in this process, on loopback, with fsync and all writers at one server.
func BenchmarkAgainstRaft(b *testing.B) {
	const rounds, each = 3, 3 * time.Second
	var ours, theirs float64
	for b.Loop() {
		for range rounds {
			commit, stop := startReplicas(b, b.TempDir())
			ours += drive(b, commit, lasting(each))
			stop()
			commit, stop = startRaft(b)
			theirs += drive(b, commit, lasting(each))
			stop()
		}
	}
	b.ReportMetric(ours/rounds/float64(b.N), "commits/s")
	b.ReportMetric(theirs/rounds/float64(b.N), "raft-commits/s")
	b.ReportMetric(ours/theirs, "ratio")
}

// BenchmarkHistoryLength gives one server's peak heap and disk use, and the time to restart all, after histories of two lengths.
func BenchmarkHistoryLength(b *testing.B) {
	for _, actions := range []uint64{1e6, 1e7} {
		b.Run(fmt.Sprint(actions), func(b *testing.B) {
			for b.Loop() {
				dir := b.TempDir()
				commit, stop := startReplicas(b, dir)
				var heap, disk float64
				for range 50 {
					drive(b, commit, func(done uint64) bool { return done < actions/50 })
					var stats runtime.MemStats
					runtime.GC()
					runtime.ReadMemStats(&stats)
					log, err := os.Stat(filepath.Join(dir, "0", "repl.log"))
					require.NoError(b, err)
					heap, disk = max(heap, float64(stats.HeapAlloc)/servers), max(disk, float64(log.Size()))
				}
				stop()
				start := time.Now()
				_, stop = startReplicas(b, dir)
				b.ReportMetric(float64(time.Since(start).Milliseconds()), "restart-ms")
				b.ReportMetric(heap/(1<<20), "heap-MiB")
				b.ReportMetric(disk/(1<<20), "disk-MiB")
				stop()
			}
		})
	}
}
