//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/internal/udp"
	"github.com/stackrun/stackrun/replica"
)

const servers = 3

func startReplicas(b *testing.B, dir string) (commit func([]byte) error, stop func()) {
	addresses, err := udp.FreeAddresses(servers)
	require.NoError(b, err)
	replicas := make([]*replica.Replica, servers)
	for i := range replicas {
		replicas[i], err = join(b.Context(), filepath.Join(dir, fmt.Sprint(i)), i, addresses, &table{})
		require.NoError(b, err)
	}
	for _, r := range replicas {
		commit, err = awaitPrimary(b.Context(), r)
		require.NoError(b, err)
	}
	return commit, func() {
		for _, r := range replicas {
			require.NoError(b, r.Node().Leave(b.Context()))
		}
	}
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
					_, _, err := write(commit, func(done uint64) bool { return done < actions/50 })
					require.NoError(b, err)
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
