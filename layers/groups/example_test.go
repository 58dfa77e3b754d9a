package groups_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/groups"
	"github.com/stackrun/stackrun/node"
)

func Example() {
	ctx := context.Background()
	n, err := node.Join(ctx, "transis", node.Config{Name: "a"})
	if err != nil {
		log.Fatal(err)
	}
	// Errors show in the stream of events.
	_, _ = n.Submit(ctx, core.Outgoing{Scope: &groups.Join{Group: "chat"}})
	_, _ = n.Submit(ctx, core.Outgoing{Scope: &groups.To{Groups: []string{"chat"}}, Data: []byte("hello")})
	_ = n.Leave(ctx)
	for e, err := range n.Events(ctx) {
		if err != nil {
			log.Fatal(err)
		} else if view, ok := e.Note.(*groups.View); ok {
			fmt.Println(view.Group, view.Members)
		} else if e.Kind == node.MessageEvent {
			fmt.Println(string(e.Data))
		}
	}
	// Output:
	// chat [a]
	// hello
}
