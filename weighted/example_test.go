package weighted_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
	"github.com/stackrun/stackrun/layers/wt"
	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/stacks"
	"github.com/stackrun/stackrun/weighted"
)

// A watcher has no state, and only waits to be primary.
type watcher struct{ primary func() }

func (w watcher) OnPrimary()                      { w.primary() }
func (watcher) OnEView(*enrvs.EView)              {}
func (watcher) OnMessage(*core.Message)           {}
func (watcher) GetState() []byte                  { return nil }
func (watcher) SelectState([]wt.Candidate) []byte { return nil }
func (watcher) PutState([]byte)                   {}

func Example() {
	ctx := context.Background()
	dir, _ := os.MkdirTemp("", "example")
	defer func() { _ = os.RemoveAll(dir) }()
	stack, _ := stacks.Load("weighted")
	stack, _ = weighted.Configure(stack, "a")
	n, err := node.Start(ctx, stack, node.Config{Name: "a", Data: dir})
	if err != nil {
		log.Print(err)
		return
	}
	waiting, primary := context.WithCancel(ctx)
	m := weighted.New(n, watcher{primary})
	<-waiting.Done()
	change, err := m.ChangeWeights(ctx, wt.Table{"a": 3})
	fmt.Println(change.Outcome, change.Weights, err, n.Leave(ctx))
	// Output: ok map[a:3] <nil> <nil>
}
