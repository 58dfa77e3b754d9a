//go:build linux

package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

type raftTable struct{ *table }

// Apply has the result type that raft asks for.
func (t raftTable) Apply(log *raft.Log) any { return t.table.Apply(log.Data) }

func (t raftTable) Snapshot() (raft.FSMSnapshot, error) {
	return raftTable{&table{state: t.state}}, nil
}

func (t raftTable) Restore(r io.ReadCloser) error { return t.table.Restore(r) }

func (t raftTable) Persist(sink raft.SnapshotSink) error {
	return errors.Join(t.table.Snapshot(sink), sink.Close())
}

func (raftTable) Release() {}

// openRaft uses the usual disk store behind a cache, with batching turned on and up. Only the leader has writers.
func openRaft(ctx context.Context, dir string, index int, addresses []string, t *table) (func([]byte) error, error) {
	config := raft.DefaultConfig()
	config.LocalID, config.BatchApplyCh, config.MaxAppendEntries = raft.ServerID(addresses[index]), true, 1024
	transport, transportErr := raft.NewTCPTransport(addresses[index], nil, 3, 10*time.Second, os.Stderr)
	snapshots, snapshotErr := raft.NewFileSnapshotStore(dir, 1, os.Stderr)
	store, storeErr := raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db"))
	cache, cacheErr := raft.NewLogCache(4096, store)
	if err := errors.Join(transportErr, snapshotErr, storeErr, cacheErr); err != nil {
		return nil, err
	}
	var cluster raft.Configuration
	for _, address := range addresses {
		cluster.Servers = append(cluster.Servers, raft.Server{ID: raft.ServerID(address), Address: raft.ServerAddress(address)})
	}
	if err := raft.BootstrapCluster(config, cache, store, snapshots, transport, cluster); err != nil {
		return nil, err
	}
	n, err := raft.NewRaft(config, raftTable{t}, cache, store, snapshots, transport)
	if err == nil {
		err = await(ctx, func() error {
			if leader, _ := n.LeaderWithID(); leader == "" {
				return raft.ErrNotLeader
			}
			return nil
		})
	}
	if err != nil || n.State() != raft.Leader {
		return nil, err
	}
	return func(action []byte) error { return n.Apply(action, 0).Error() }, nil
}
