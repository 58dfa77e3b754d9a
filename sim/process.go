package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/spec"
)

// A process is one run of a member.
type process struct {
	member   *Member
	stack    *core.Stack
	record   *spec.Run
	app      App
	peers    []core.Member
	watchers []func([]byte, error)
	logs     []*log

	// The clock read clockBase at the virtual time clockSet.
	clockBase, clockSet time.Duration
	pausedUntil         time.Duration

	outbox   []core.Outgoing
	requests []core.Body
	seeds    *core.SeedList // yet to be passed up
	leaving  bool

	// unread is what the application has yet to get. It is kept only if there is an App.
	unread        []core.Body
	unreadBytes   int
	readsAgainAt  time.Duration
	behind        bool
	lastDelivered map[core.Member]uint64 // the number of each sender's last cast
	lastCast      uint64
}

// backlogBytes is how much a stalled reader is given before the senders are asked to wait.
const backlogBytes = 16 << 10

func (m *Member) start() {
	g := m.group
	m.id, m.err = core.NewMember(m.host.MemberName, g.rand.Uint64()|1), nil
	p := &process{
		member: m, clockSet: g.Now(), lastDelivered: map[core.Member]uint64{},
		record: &spec.Run{Member: m.id, StartedAt: g.Now()},
	}
	config := core.StackConfig{Self: m.id, Group: m.host.Group, Parts: m.withSpy(), Host: port{p}, Disk: port{p}, Secrets: port{p}, Debug: true}
	binary.LittleEndian.PutUint64(config.Seed[:], m.id.Incarnation())
	if g.config.Log != nil {
		config.Log = g.config.Log.With(slog.String("host", m.host.Name))
	}
	var err error
	if p.stack, err = core.NewStack(config); err != nil {
		g.fail(err)
		return
	}
	m.process = p
	g.history.Runs, g.history.Outcome = append(g.history.Runs, p.record), nil
	m.resolveSeeds()
	if g.config.NewApp != nil {
		p.app = g.config.NewApp(m)
	}
}

// resolveSeeds looks up the seeds' present addresses, as DNS would.
func (m *Member) resolveSeeds() {
	m.seeds = &core.SeedList{Listen: m.addr}
	for _, name := range m.host.Seeds {
		seed := core.Seed{Name: name}
		if host := m.group.byName[name]; host != nil {
			seed.Addrs = []netip.AddrPort{host.addr}
		}
		m.seeds.Seeds = append(m.seeds.Seeds, seed)
	}
	m.wake()
}

func (m *Member) end(how spec.End) {
	g := m.group
	m.audit()
	for _, l := range m.logs {
		l.crash()
	}
	m.record.End, m.record.EndedAt = how, g.Now()
	if err := m.stack.Close(); err != nil {
		g.fail(err)
	}
	g.network.idle, m.inbox = append(g.network.idle, m.inbox...), m.inbox[:0]
	m.process, m.turnAt = nil, core.Never
}

// audit looks for leaks, and notes the rare paths that were taken.
func (m *Member) audit() {
	g := m.group
	if g.err != nil {
		return
	}
	if err := m.stack.CheckLeaks(); err != nil {
		g.fail(fmt.Errorf("at %s, %w", m.Name(), err))
	}
	for _, status := range m.stack.Status() {
		for _, metric := range status.Metrics {
			if metric.Type == core.PathMetric {
				path := Path{status.Name, metric.Name, metric.Help}
				g.paths[path] = g.paths[path] || metric.Value > 0
			}
		}
	}
}

func (m *Member) clock() time.Duration {
	return m.clockBase + time.Duration(float64(m.group.Now()-m.clockSet)*m.rate)
}

// wake plans a turn soon, so that what arrives together is handled together.
func (m *Member) wake() { m.planTurn(m.group.Now() + 10*time.Microsecond) }

func (m *Member) planTurn(at time.Duration) {
	if at = max(at, m.pausedUntil); at < m.turnAt {
		m.turnAt = at
		m.group.agenda.add(entry{at: at, member: m})
	}
}

func (m *Member) turn() {
	g, p := m.group, m.process
	m.turnAt = core.Never
	if g.Now() < p.pausedUntil {
		m.planTurn(p.pausedUntil)
		return
	}
	next := m.drive()
	switch err := p.stack.Err(); {
	case g.err != nil:
	case errors.Is(err, core.ErrLeft):
		m.err = err
		m.end(spec.Left)
	case errors.Is(err, errDiskFull):
		m.end(spec.Crashed)
		g.unlessCalm(m.disk.fullUntil-g.Now(), m.startIfDown)
	case err != nil:
		m.err, g.stopped = err, fmt.Errorf("%w, %s: %w", ErrStopped, m.Name(), err)
		m.end(spec.Crashed)
	default:
		if next != core.Never {
			m.planTurn(g.Now() + time.Duration(math.Ceil(float64(next-m.clock())/m.rate)) + 1)
		}
		p.read()
		if m.process == p && (len(p.outbox) > 0 && p.stack.Ready() || p.behind != (p.unreadBytes >= backlogBytes)) {
			m.wake()
		}
	}
}

// drive is the stack's turn. It returns the next deadline on the member's clock.
func (m *Member) drive() time.Duration {
	defer func() {
		if cause := recover(); cause != nil {
			m.group.fail(fmt.Errorf("a layer of %s panicked: %v%s", m.Name(), cause, panicSite()))
		}
	}()
	s := m.stack
	s.SetTime(m.clock())
	for _, l := range m.logs {
		l.store.Synced(l.durable)
	}
	if m.seeds != nil {
		s.Inform(m.seeds)
		m.seeds = nil
	}
	for _, p := range m.inbox {
		s.Receive(p.from, p.bytes)
	}
	m.group.network.idle, m.inbox = append(m.group.network.idle, m.inbox...), m.inbox[:0]
	if behind := m.unreadBytes >= backlogBytes; behind != m.behind {
		m.behind = behind
		s.Request(&core.ReaderState{Behind: behind})
	}
	for ; len(m.outbox) > 0 && s.Ready(); m.outbox = m.outbox[1:] {
		m.admit(&m.outbox[0])
	}
	for _, body := range m.requests {
		if body.EventKind() > core.Leave {
			m.note(spec.Event{Kind: spec.Requested, Note: body})
			m.group.requested = body.EventKind()
		}
		s.Request(body)
	}
	m.requests = m.requests[:0]
	return s.EndTurn()
}

// panicSite names the innermost line outside the runtime and core.
func panicSite() string {
	lines := strings.Split(string(debug.Stack()), "\n")
	for i := slices.IndexFunc(lines, func(l string) bool { return strings.HasPrefix(l, "panic(") }) + 2; i+1 < len(lines); i += 2 {
		if !strings.HasPrefix(lines[i], "runtime.") && !strings.Contains(lines[i], "stackrun/core.") {
			return ", at " + strings.Fields(lines[i+1] + " ?")[0]
		}
	}
	return ""
}

func (p *process) admit(out *core.Outgoing) {
	id := p.stack.NextID()
	p.note(messageEvent(spec.Sent, id, out.To, out.Safe, out.Data, out.Scope))
	if out.To.IsZero() && out.Scope == nil {
		p.lastCast = id.Seq
	}
	if _, err := p.stack.Submit(out); err != nil {
		p.member.group.fail(err)
	}
}

func messageEvent(kind spec.EventKind, id core.MessageID, to core.Member, safe bool, data []byte, scope core.Body) spec.Event {
	e := spec.Event{Kind: kind, Message: id, To: to, Safe: safe, Size: len(data), Sum: spec.Checksum(data), Note: scope}
	e.Text = spec.Excerpt(data)
	return e
}

func (p *process) note(e spec.Event) {
	e.At = p.member.group.Now()
	p.record.Events = append(p.record.Events, e)
}

// A port is a process as its stack sees it: its host, its disk and its secrets.
type port struct{ *process }

func (p port) Transmit(to netip.AddrPort, datagram []byte) {
	p.member.group.network.transmit(p.member, to, datagram)
}

func (p port) Deliver(m *core.Message) {
	var to core.Member
	if m.Direct {
		to = p.record.Member
	} else if m.Scope == nil {
		p.lastDelivered[m.ID.From] = m.ID.Seq
	}
	p.note(messageEvent(spec.Delivered, m.ID, to, m.Safe, m.Data, m.Scope))
	const overhead = 64
	p.unreadBytes += overhead + len(m.Data)
	if p.app != nil {
		kept := *m
		kept.Data = slices.Clone(m.Data)
		p.unread = append(p.unread, &kept)
	}
}

func (p port) Notify(body core.Body) {
	switch b := body.(type) {
	case *core.PeerList:
		p.peers = b.Members
		return
	case *core.View:
		p.note(spec.Event{Kind: spec.Installed, View: b})
		if !b.Transitional && len(b.Members) > 1 {
			p.member.group.trigger(AtInstall)
		}
	default:
		p.note(spec.Event{Kind: spec.Noted, Note: body})
		if g := p.member.group; body.EventKind() == g.requested {
			g.trigger(AtAnswer)
		}
	}
	if p.app != nil {
		p.unread = append(p.unread, body)
	}
}

// read gives the application what has come, unless it is stalled.
func (p *process) read() {
	if p.member.group.Now() < p.readsAgainAt {
		return
	}
	unread := p.unread
	p.unread, p.unreadBytes = nil, 0
	for _, body := range unread {
		switch b := body.(type) {
		case *core.View:
			p.app.OnView(b)
		case *core.Message:
			p.app.OnMessage(b)
		default:
			if listener, ok := p.app.(Listener); ok {
				listener.OnNote(body)
			}
		}
	}
}
