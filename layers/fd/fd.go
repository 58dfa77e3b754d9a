// Package fd is the failure detector: it says who is reachable.
//
// It needs [core.Members], and gives [core.Reachability]. A peer is reachable
// while its heartbeats arrive, they say that ours do, and full-size datagrams
// pass too. A peer that falls quiet is asked more often, so loss alone seldom
// gets it suspected. Its timeout doubles after a false suspicion, and comes back
// down while its heartbeats are regular. A peer that is out stays out while its
// round trip is longer than the timeout. Time in which this member itself did not
// run is not counted against others.
//
// Header:
//
//	datagram:  0
//	heartbeat: 1 | flags 1 | count 1 | stamp | the stamp last heard, plus the time since
//	full-size: 2 | padding
//
// Source: Babaoglu, Davoli and Montresor, "Group Communication in Partitionable
// Systems: Specification and Algorithms", the failure detector.
package fd

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/stackrun/stackrun/core"
)

type options struct {
	Timeout    time.Duration `option:"timeout" min:"10ms" max:"10m" try:"250ms 500ms" help:"The silence after which a peer is suspected. Five heartbeats are sent in that time."`
	MaxTimeout time.Duration `option:"max_timeout" min:"0s" max:"1h" help:"How far false suspicions can raise a peer's timeout. 0s means eight times the timeout."`
}

func (o *options) Validate() error {
	if o.MaxTimeout != 0 && o.MaxTimeout < o.Timeout {
		return &core.OptionError{Option: "max_timeout", Err: errors.New("it must not be below the timeout")}
	}
	return nil
}

// Layer is the definition of fd.
var Layer = core.Define(core.Definition{
	Name:     "fd",
	Summary:  "Who is reachable, by heartbeats, with timeouts that adapt.",
	Needs:    core.Properties{core.Members},
	Excludes: core.Properties{core.Reachability, core.LargeMessages},
	Gives:    core.Properties{core.Reachability},
	Up:       []core.Kind{core.Datagram, core.Peers},
	Down:     []core.Kind{core.Datagram},
	Header:   1,
}, options{Timeout: 500 * time.Millisecond}, open)

const (
	kindDatagram byte = iota
	kindHeartbeat
	kindFullSize
	kindFiller
)

type layer struct {
	env *core.Env
	options
	interval time.Duration // between heartbeats

	peers    []*peer
	byMember map[core.Member]*peer
	// changes says what happened since the last report.
	changes []string
	due     time.Duration // when tick should run
	wokeAt  time.Duration // from the last pause

	tickTimer, reportTimer       *core.Timer
	suspected, mistaken, starved core.Counter
	paused, relaxed              core.Counter
}

func open(env *core.Env, o options) (core.Layer, error) {
	if o.MaxTimeout == 0 {
		o.MaxTimeout = 8 * o.Timeout
	}
	l := &layer{
		env: env, options: o, interval: o.Timeout / 5,
		suspected: env.Counter("suspicions", "Times that a peer fell silent."),
		mistaken:  env.Path("false_suspicion", "A suspected peer was heard again soon, and its timeout grew."),
		relaxed:   env.Path("timeout_lowered", "A raised timeout came down."),
		starved:   env.Path("large_datagrams_lost", "A peer's small datagrams arrived, but no large ones."),
		paused:    env.Path("own_pause", "This member did not run for a while."),
	}
	l.tickTimer, l.reportTimer = env.NewTimer(l.tick), env.NewTimer(l.report)
	return l, nil
}

func (l *layer) Down(e *core.Event) {
	e.PushByte(kindDatagram)
	l.env.Down(e)
}

func (l *layer) Up(e *core.Event) {
	if e.Kind == core.Peers {
		l.setPeers(core.BodyOf[*core.PeerList](e).Members)
		l.env.Up(e)
		return
	}
	switch kind := e.PopByte(); {
	case e.Damaged() || kind > kindFiller:
		l.env.Discard(e)
	case kind == kindDatagram:
		l.env.Up(e)
	case kind == kindFiller || l.byMember[e.Peer] == nil:
		e.Free()
	case kind == kindHeartbeat:
		l.onHeartbeat(l.byMember[e.Peer], e)
	default:
		l.onFullSize(l.byMember[e.Peer])
		e.Free()
	}
}

func (l *layer) setPeers(members []core.Member) {
	for _, p := range l.peers {
		if p.reachable && !slices.Contains(members, p.member) {
			l.note(p, "left or restarted")
		}
	}
	old := l.byMember
	l.peers, l.byMember = make([]*peer, len(members)), make(map[core.Member]*peer, len(members))
	for i, m := range members {
		p := old[m]
		if p == nil {
			p = &peer{member: m, timeout: l.Timeout, heard: l.env.Now()}
			l.beat(p, true)
		}
		l.peers[i], l.byMember[m] = p, p
	}
	if !l.tickTimer.Armed() {
		l.plan(l.interval)
	}
}

func (l *layer) plan(wait time.Duration) {
	l.due = l.env.Now() + wait
	l.tickTimer.Reset(wait)
}

func (l *layer) tick() {
	l.discountPause()
	wait := l.interval
	for _, p := range l.peers {
		if l.watch(p) {
			wait = l.interval / 4
		}
	}
	if len(l.peers) > 0 {
		l.plan(wait)
	}
}

// discountPause moves the peers' clocks on by the time that this member overslept.
func (l *layer) discountPause() {
	now := l.env.Now()
	late := now - l.due
	if late <= l.interval {
		return
	}
	l.paused.Inc()
	l.due, l.wokeAt = now, now
	for _, p := range l.peers {
		p.heard, p.fullSize = min(p.heard+late, now), min(p.fullSize+late, now)
	}
}

func (l *layer) note(p *peer, what string) {
	if len(l.changes) < 4 {
		l.changes = append(l.changes, p.member.Name()+" "+what)
	}
	l.reportTimer.Within(0)
}

func (l *layer) report() {
	reach := &core.ReachSet{Reason: strings.Join(l.changes, "; ")}
	l.changes = l.changes[:0]
	for _, p := range l.peers {
		if p.reachable {
			reach.Members = append(reach.Members, p.member)
		}
	}
	l.env.SignalUp(reach)
}

func (l *layer) Inspect() []slog.Attr {
	attrs := make([]slog.Attr, len(l.peers))
	for i, p := range l.peers {
		attrs[i] = slog.Group(p.member.Name(), "reachable", p.reachable, "rtt", p.rtt, "loss", p.loss, "timeout", p.timeout)
	}
	return attrs
}
