// Weights runs a replicated database whose weights change as sites come and go.
//
// Source: Bartoli and Babaoglu, "Application-Based Dynamic Primary Views in Asynchronous Distributed Systems", section 2.2.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
	"github.com/stackrun/stackrun/layers/wt"
	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/stacks"
	"github.com/stackrun/stackrun/weighted"
)

// A site's database is the list of its transactions, a byte each.
type site struct {
	*weighted.Member
	self    core.Member
	quorum  bool
	size    int
	log     []byte
	primary atomic.Int32 // the size of its subview while that is primary
	applied atomic.Int32
}

func (s *site) OnEView(v *enrvs.EView) {
	s.quorum, s.size = v.Quorum, len(v.SubviewOf(s.self).Members)
	s.primary.Store(0)
}

func (s *site) OnPrimary() { s.primary.Store(int32(s.size)) }

func (s *site) OnMessage(m *core.Message) {
	if s.quorum {
		s.PutState(append(s.log, m.Data...))
	}
}

func (s *site) GetState() []byte { return slices.Clone(s.log) }

func (s *site) SelectState(candidates []wt.Candidate) []byte {
	return slices.MaxFunc(candidates, func(a, b wt.Candidate) int { return cmp.Compare(len(a.Data), len(b.Data)) }).Data
}

func (s *site) PutState(log []byte) {
	s.log = log
	s.applied.Store(int32(len(log)))
}

func until(done func() bool) {
	for !done() {
		time.Sleep(5 * time.Millisecond)
	}
}

func run(ctx context.Context, dir string) error {
	stack, err := stacks.Load("weighted")
	if err == nil {
		stack, err = weighted.Configure(stack, "p1", "p2", "p3")
	}
	sites, peers := map[string]*site{}, []string(nil)
	deploy := func(names ...string) {
		for _, name := range names {
			var n *node.Node
			if err == nil {
				n, err = node.Start(ctx, stack, node.Config{Name: name, Peers: peers, Data: filepath.Join(dir, name)})
			}
			if err != nil {
				return
			}
			sites[name], peers = &site{self: n.Self()}, []string{n.Addr().String()}
			sites[name].Member = weighted.New(n, sites[name])
		}
		until(func() bool { return int(sites["p1"].primary.Load()) == len(sites) })
		err = sites["p1"].Cast(ctx, enrvs.Subview, []byte{1}, true)
	}
	deploy("p1", "p2", "p3")
	if deploy("q1", "q2"); err != nil {
		return err
	}
	for _, table := range []wt.Table{
		{"p1": 1, "p2": 1, "p3": 1, "q1": 1, "q2": 1}, {"p1": 4, "p2": 3, "p3": 2, "q1": 1, "q2": 1}, {"p1": 4, "p3": 1, "q1": 1, "q2": 1},
	} {
		change, err := sites["p2"].ChangeWeights(ctx, table)
		if err != nil {
			return err
		}
		fmt.Println(table, change.Outcome, "- may p2 leave?", sites["p2"].Leave(ctx) == nil)
	}
	until(func() bool { return sites["q2"].applied.Load() == 2 })
	fmt.Println("q2 has both transactions")
	for _, s := range sites {
		err = errors.Join(err, s.Node().Close())
	}
	return err
}

func main() {
	dir, err := os.MkdirTemp("", "weights")
	if err == nil {
		err = errors.Join(run(context.Background(), dir), os.RemoveAll(dir))
	}
	if err != nil {
		log.Fatal(err)
	}
}
