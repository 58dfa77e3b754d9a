package spec_test

import (
	"fmt"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/spec"
)

func ExampleCheck() {
	a := core.NewMember("a", 1)
	one, two := core.MessageID{From: a, Seq: 1}, core.MessageID{From: a, Seq: 2}
	history := &spec.History{Runs: []*spec.Run{{Member: a, Events: []spec.Event{
		{Kind: spec.Sent, Message: one}, {Kind: spec.Sent, Message: two},
		{Kind: spec.Delivered, Message: two}, {Kind: spec.Delivered, Message: one},
	}}}}
	fmt.Println(spec.Check(history, core.Properties{core.FIFO}))
	// Output: fifo (sender's order): a delivered a/2 before a/1, which a sent first
}
