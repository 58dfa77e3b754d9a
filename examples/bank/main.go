// Bank replicates a state machine on two servers, and shows each kind of action and query.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/replica"
)

func main() {
	dir, err := os.MkdirTemp("", "bank")
	if err == nil {
		err = errors.Join(run(context.Background(), dir), os.RemoveAll(dir))
	}
	if err != nil {
		log.Fatal(err)
	}
}

func start(ctx context.Context, dir, name string, peers ...string) (*replica.Replica, *bank, error) {
	b := &bank{Balances: map[string]int{}}
	config := node.Config{Name: name, Peers: peers, Data: filepath.Join(dir, name), Set: []string{"repl.servers=[a, b]"}}
	r, err := replica.Join(ctx, "replicated", config, b)
	return r, b, err
}

func run(ctx context.Context, dir string) error {
	a, state, err := start(ctx, dir, "a")
	if err != nil {
		return err
	}
	show := func(what string, consistency replica.Consistency) {
		seen, err := state.look(ctx, a, consistency)
		fmt.Println(what, seen.Balances, seen.Motto.Text, errors.Is(err, replica.ErrNoPrimary))
	}

	// Alone, a has no primary. It accepts what can be ordered later.
	for _, update := range []action{{Deposit: &deposit{"ann", 100}}, {Motto: &motto{"thrift", time.Now().UnixNano()}}} {
		if _, err := a.Accept(ctx, update.bytes()); err != nil {
			return err
		}
	}
	show("strict", replica.Strict)
	show("weak", replica.Weak)
	show("dirty", replica.Dirty)

	b, _, err := start(ctx, dir, "b", a.Node().Addr().String())
	if err != nil {
		return err
	}
	for !a.Status().Primary {
		time.Sleep(10 * time.Millisecond)
	}
	for _, update := range []action{
		{Transfer: &transfer{"ann", "bob", 60}}, {Transfer: &transfer{"ann", "bob", 60}},
		{Correct: &correct{"ann", 100, 0}}, {Correct: &correct{"ann", 40, 45}},
	} {
		result, err := a.Do(ctx, update.bytes())
		if err != nil {
			return err
		}
		fmt.Println(string(result))
	}
	show("strict", replica.Strict)
	return errors.Join(a.Node().Leave(ctx), b.Node().Leave(ctx))
}
