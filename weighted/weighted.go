// Package weighted is the typed API of the weighted stack: a primary subview
// whose weights the application changes while it runs, with automatic state transfer.
package weighted

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
	"github.com/stackrun/stackrun/layers/wt"
	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/stacks"
)

// An App is called by one goroutine, in the order of the member's events. It must not wait for the group.
type App interface {
	// OnEView gives each e-view, with the quorum flag.
	OnEView(*enrvs.EView)
	// OnPrimary says that the member's subview is primary, until the next view.
	OnPrimary()
	OnMessage(*core.Message)

	// When subviews merge, GetState is called at one member of each, SelectState at
	// one of all, and PutState at all. No message is delivered in between.
	GetState() []byte
	SelectState([]wt.Candidate) []byte
	PutState([]byte)
}

// Dispatch passes a note to the application, and returns the request that answers it, or nil. It serves in the simulator too.
func Dispatch(app App, note core.Body) core.Body {
	switch n := note.(type) {
	case *enrvs.EView:
		app.OnEView(n)
	case *wt.Primary:
		app.OnPrimary()
	case *wt.State:
		switch n.Step {
		case wt.Get:
			return &wt.State{Step: n.Step, Instance: n.Instance, Data: app.GetState()}
		case wt.Select:
			return &wt.State{Step: n.Step, Instance: n.Instance, Data: app.SelectState(n.Candidates)}
		case wt.Put:
			app.PutState(n.Data)
		}
	}
	return nil
}

// Configure returns the stack as an [App] needs it. first, if any, are the members of the first table, with a weight of 1 each.
func Configure(stack *stacks.Descriptor, first ...string) (*stacks.Descriptor, error) {
	settings, table := core.Settings{"state": []byte("true")}, wt.Table{}
	for _, name := range first {
		table[name] = 1
		settings["initial"], _ = json.Marshal(table) // it always encodes
	}
	return stack.Set(wt.Layer.Name, settings)
}

// A Member runs an [App] on a node. It is safe for concurrent use.
type Member struct {
	node *node.Node

	mu      sync.Mutex
	waiters []*waiter
}

type waiter struct {
	wants  func(core.Body) bool
	answer chan core.Body
}

// New takes over the events of a member that has just started, on a stack from [Configure].
func New(n *node.Node, app App) *Member {
	m := &Member{node: n}
	go func() {
		ctx := context.Background()
		for e, err := n.Next(ctx); err == nil; e, err = n.Next(ctx) {
			if e.Kind == node.MessageEvent {
				app.OnMessage(&e.Message)
			} else if answer := Dispatch(app, e.Note); answer != nil {
				_ = n.Request(ctx, answer) // it fails only once the member has ended
			} else if e.Kind == node.NoteEvent {
				m.notify(e.Note)
			}
		}
	}()
	return m
}

func (m *Member) notify(note core.Body) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := slices.IndexFunc(m.waiters, func(w *waiter) bool { return w.wants(note) }); i >= 0 {
		m.waiters[i].answer <- note
		m.waiters = slices.Delete(m.waiters, i, i+1)
	}
}

// ask makes a request, and waits for the first note of its type that matches.
func ask[B core.Body](ctx context.Context, m *Member, request B, matches func(B) bool) (answer B, err error) {
	w := &waiter{func(note core.Body) bool { b, ok := note.(B); return ok && matches(b) }, make(chan core.Body, 1)}
	m.mu.Lock()
	m.waiters = append(m.waiters, w)
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.waiters = slices.DeleteFunc(m.waiters, func(other *waiter) bool { return other == w })
	}()
	if err := m.node.Request(ctx, request); err != nil {
		return answer, err
	}
	select {
	case note := <-w.answer:
		answer, _ = note.(B)
		return answer, nil
	case <-ctx.Done():
		return answer, ctx.Err()
	case <-m.node.Done():
		return answer, m.node.Err()
	}
}

// Node returns the member, for its status and for sends.
func (m *Member) Node() *node.Node { return m.node }

// Cast multicasts to the subview, the sv-set or the whole e-view.
func (m *Member) Cast(ctx context.Context, to enrvs.Reach, data []byte, safe bool) error {
	_, err := m.node.Submit(ctx, core.Outgoing{Data: data, Safe: safe, Scope: &enrvs.Scope{To: to}})
	return err
}

// ChangeWeights asks for a new table, and returns the outcome with its reason. After an error it is unknown.
func (m *Member) ChangeWeights(ctx context.Context, table wt.Table) (*wt.Change, error) {
	table = maps.Clone(table)
	return ask(ctx, m, &wt.Change{Weights: table}, func(c *wt.Change) bool { return maps.Equal(c.Weights, table) })
}

// ReadWeights returns the table, which may be out of date outside a quorum.
func (m *Member) ReadWeights(ctx context.Context) (wt.Table, error) {
	read, err := ask(ctx, m, &wt.Read{}, func(*wt.Read) bool { return true })
	if err != nil {
		return nil, err
	}
	return maps.Clone(read.Weights), nil
}

// ErrHasWeight refuses a member that wants to leave.
var ErrHasWeight = errors.New("a member may leave for good only with a weight of zero")

// Leave leaves for good. To stop a member that is to return, use [node.Node.Leave].
func (m *Member) Leave(ctx context.Context) error {
	answer, err := ask(ctx, m, &wt.Leave{}, func(*wt.Leave) bool { return true })
	if err != nil {
		return err
	}
	if !answer.Allowed {
		return ErrHasWeight
	}
	return m.node.Leave(ctx)
}
