// Package repl gives one persistent, global order of actions, across partitions and crashes.
//
// It needs total order with safe delivery, and stable storage. It gives
// [core.PersistentOrder], and goes on top of its stack. Each cast is an action.
// Actions are red while their place is unknown, yellow if a primary component
// may have ordered them, green once one has, and white when every server has
// them and they can go. Any component accepts actions, only a primary orders
// them, and servers pass on what they know whenever they meet. A green action
// is delivered once it is as durable as the option asks; after a restart,
// deliveries begin again behind the last snapshot.
//
// The servers of a view work in rounds. A round exchanges states and actions,
// and then tries to install a primary. A view begins one, and so does the
// message "again", which lets servers be added, removed or catch up without a
// change of view.
//
// Header: one byte for the kind of message, and for a cast then its round, in 8
// bytes. Actions and the rest are described with their types.
//
// Source: Amir, "Replication Using Group Communication Over a Partitioned
// Network", chapter 6.
package repl

import (
	"log/slog"

	"github.com/stackrun/stackrun/core"
)

// Layer is the definition of repl.
var Layer = core.Define(core.Definition{
	Name:     "repl",
	Summary:  "One persistent global order of actions, with a primary component that follows the survivors.",
	Needs:    core.Properties{core.TotalOrder, core.SafeDelivery, core.LargeMessages},
	Excludes: core.Properties{core.EnrichedViews, core.ProcessGroups},
	Gives:    core.Properties{core.PersistentOrder},
	// An action is delivered when it is ordered, which may be many views after it was cast.
	Removes: core.Properties{
		core.Reliable, core.FIFO, core.ViewSynchrony, core.ExtendedVirtualSynchrony, core.SafeDelivery, core.CausalOrder, core.TotalOrder,
	},
	Up:          []core.Kind{core.Cast, core.Send, core.ViewChange, core.Peers, core.Ready},
	Down:        []core.Kind{core.Cast, core.Send, core.Backlog, core.Leave, kindSnapshot, kindBarrier, kindChange},
	Header:      256,
	Stores:      true,
	DrawRequest: drawChange,
}, defaults, open)

// The kinds of message.
const (
	msgAction byte = iota
	msgState
	msgGreens
	msgReds
	msgTurnEnd
	msgCPC
	msgAgain
	msgBarrier
	msgLine
)

// The kinds of send.
const (
	sendApplication byte = iota
	sendPull
	sendGreens
	sendChunk
)

// A state is one of Amir's eight.
type state uint8

const (
	nonPrim state = iota
	regPrim
	transPrim
	exchangeStates
	exchangeActions
	construct
	no
	un
)

func (s state) String() string {
	return [...]string{"non-prim", "reg-prim", "trans-prim", "exchange-states", "exchange-actions", "construct", "no", "un"}[s]
}

type layer struct {
	env *core.Env
	options

	// id stands for this server's disk. An empty disk makes a new server.
	id    uint64
	state state
	view  *core.View // the last regular one
	round *round

	knowledge
	actions queue
	disk    disk
	commit  commit
	// requests are the application's casts that wait for an exchange to end.
	requests core.Queue
	barriers barriers
	transfer transfer
	founding founding
	leaving  *core.Event

	paths paths
}

type paths struct {
	yellow, installedByAction, vulnerable, allReturned, retransmitted, caughtUp, restored, compacted, changed core.Counter
}

func open(env *core.Env, o options) (core.Layer, error) {
	l := &layer{env: env, options: o, round: &round{}, actions: newQueue(), paths: paths{
		yellow:            env.Path("yellow_ordered", "A yellow action became green at an installation."),
		installedByAction: env.Path("installed_in_un", "An action showed that another server had installed the primary."),
		vulnerable:        env.Path("blocked_by_vulnerable", "A vulnerable server kept a primary from forming."),
		allReturned:       env.Path("all_returned", "All of a primary or an attempt had to be heard again."),
		retransmitted:     env.Path("red_passed_on", "A server passed on a red action of another."),
		caughtUp:          env.Path("caught_up", "A server that was far behind caught up beside the others."),
		restored:          env.Path("snapshot_received", "A server got a snapshot from another."),
		compacted:         env.Path("compacted", "A snapshot replaced the log."),
		changed:           env.Path("servers_changed", "A server was added, replaced or removed."),
	}}
	l.commit.lines, l.commit.timer = map[uint64]uint64{}, env.NewTimer(l.deliver)
	l.transfer.timer = env.NewTimer(func() { l.transfer.offer = nil })
	env.Gauge("green", "Actions ordered.", func() int64 { return int64(l.actions.ordered.Position) })
	env.Gauge("undelivered", "Green actions that wait to be durable.", func() int64 { return int64(l.actions.ordered.Position - l.actions.applied.Position) })
	env.Gauge("red_bytes", "Bytes of actions that are not ordered.", func() int64 { return int64(l.actions.redBytes) })
	return l, l.recover()
}

func (l *layer) Down(e *core.Event) {
	switch e.Kind {
	case core.Cast:
		l.requests.Push(e)
		l.takeRequests()
	case core.Send:
		e.PushByte(sendApplication)
		l.env.Down(e)
	case core.Backlog:
		l.commit.readerBehind = core.BodyOf[*core.ReaderState](e).Behind
		l.commit.timer.Within(0)
		l.env.Down(e)
	case core.Leave:
		l.leaving = e
	default:
		l.onRequest(e.Body)
		e.Free()
	}
	l.env.WantFlush()
}

func (l *layer) onRequest(body core.Body) {
	switch b := body.(type) {
	case *Snapshot:
		l.onSnapshot(b)
	case *Barrier:
		l.barriers.wanted = max(l.barriers.wanted, b.Number)
	case *Change:
		l.onChange(b)
	}
}

func (l *layer) Up(e *core.Event) {
	l.env.WantFlush()
	switch e.Kind {
	case core.Cast:
		l.onCast(e)
	case core.Send:
		l.onSend(e)
	case core.ViewChange:
		view := core.BodyOf[*core.View](e)
		l.env.Up(e)
		l.onView(view)
	case core.Peers:
		l.onPeers(core.BodyOf[*core.PeerList](e))
		l.env.Up(e)
	default:
		l.env.Up(e)
	}
}

func (l *layer) onCast(e *core.Event) {
	kind, id := e.PopByte(), e.PopUint64()
	switch {
	case e.Damaged() || kind > msgLine:
		e.Reject()
	case kind == msgLine:
		l.onLine(e)
	case id != l.round.id: // what it says is repeated in this round's exchange
	case kind == msgAction:
		l.onAction(e)
	case kind == msgCPC:
		l.onCPC(e.Peer)
	case kind == msgAgain:
		l.onAgain(e.PopBool())
	case kind == msgBarrier:
		l.onBarrier(e)
	case kind == msgState && l.state == exchangeStates:
		l.onState(e)
	case l.state == exchangeActions:
		l.onRetransmission(kind, e)
	}
	l.end(e)
}

func (l *layer) end(e *core.Event) {
	if e.Damaged() {
		l.env.Discard(e)
	} else {
		e.Free()
	}
}

// message begins a cast of the present round.
func (l *layer) message(kind byte, flags core.Flags) *core.Event {
	e := l.env.New(core.Cast)
	e.Flags = flags
	e.AppendByte(kind)
	e.AppendUint64(l.round.id)
	return e
}

// Flush does all that can wait for the end of the turn, so that it is done once for many actions.
func (l *layer) Flush() {
	l.takeRequests()
	l.retransmit()
	l.castBarrier()
	l.deliver()
	l.mayLeave()
	l.sync()
}

// regulate makes the application wait while much is on its way. A backlog of reds has its own limit, and is refused instead.
func (l *layer) regulate() {
	const inFlight, undelivered = 8 << 20, 64 << 20
	switch q := &l.actions; {
	case l.requests.Bytes() > inFlight || l.requests.Len() > inFlight/256:
		l.env.Throttle("the servers are exchanging what they know", core.Member{})
	case l.state == regPrim && (q.redBytes > inFlight || q.unappliedBytes > undelivered):
		l.env.Throttle("actions are waiting for the disks", core.Member{})
	default:
		l.env.Unthrottle()
	}
}

func (l *layer) Inspect() []slog.Attr {
	return []slog.Attr{
		slog.String("state", l.state.String()), slog.Uint64("primary", l.Primary.Index), slog.Bool("vulnerable", l.Vulnerable != nil),
		slog.Uint64("white", l.actions.base), slog.Uint64("delivered", l.actions.applied.Position), slog.Uint64("green", l.actions.ordered.Position),
	}
}
