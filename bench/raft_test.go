package bench

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/stretchr/testify/require"
)

type raftTable struct{ table }

// Apply has the result type that raft asks for.
func (t *raftTable) Apply(log *raft.Log) any { return t.table.Apply(log.Data) }

func (t *raftTable) Snapshot() (raft.FSMSnapshot, error) { return &raftTable{t.table}, nil }

func (t *raftTable) Restore(r io.ReadCloser) error { return t.table.Restore(r) }

func (t *raftTable) Persist(sink raft.SnapshotSink) error {
	if err := t.table.Snapshot(sink); err != nil {
		return err
	}
	return sink.Close()
}

func (*raftTable) Release() {}

// startRaft uses the usual disk store behind a cache, with batching turned on and up.
func startRaft(b *testing.B) (commit func([]byte) error, stop func()) {
	var cluster raft.Configuration
	var nodes []*raft.Raft
	var closers []io.Closer
	for i := range servers {
		config, dir := raft.DefaultConfig(), b.TempDir()
		config.LocalID, config.LogOutput = raft.ServerID(fmt.Sprint(i)), io.Discard
		config.BatchApplyCh, config.MaxAppendEntries = true, 1024
		transport, err := raft.NewTCPTransport("127.0.0.1:0", nil, 3, 10*time.Second, io.Discard)
		require.NoError(b, err)
		store, err := raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db"))
		require.NoError(b, err)
		cache, err := raft.NewLogCache(4096, store)
		require.NoError(b, err)
		snapshots, err := raft.NewFileSnapshotStore(dir, 1, io.Discard)
		require.NoError(b, err)
		n, err := raft.NewRaft(config, &raftTable{}, cache, store, snapshots, transport)
		require.NoError(b, err)
		nodes, closers = append(nodes, n), append(closers, store)
		cluster.Servers = append(cluster.Servers, raft.Server{ID: config.LocalID, Address: transport.LocalAddr()})
	}
	require.NoError(b, nodes[0].BootstrapCluster(cluster).Error())
	leader := -1
	require.Eventually(b, func() bool {
		leader = slices.IndexFunc(nodes, func(n *raft.Raft) bool { return n.State() == raft.Leader })
		return leader >= 0
	}, time.Minute, time.Millisecond)
	return func(action []byte) error { return nodes[leader].Apply(action, 0).Error() }, func() {
		for i, n := range nodes {
			require.NoError(b, n.Shutdown().Error())
			require.NoError(b, closers[i].Close())
		}
	}
}
