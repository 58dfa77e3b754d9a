package sim

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"time"
)

// A Link says how datagrams fare from one host to another.
type Link struct {
	// Each datagram takes Delay, and up to Jitter more.
	Delay  time.Duration `json:"delay,omitempty"`
	Jitter time.Duration `json:"jitter,omitempty"`
	// Loss, Duplicate and Reorder are shares of the datagrams. One that is
	// reordered takes up to 20 times as long, and others overtake it.
	Loss      float64 `json:"loss,omitempty"`
	Duplicate float64 `json:"duplicate,omitempty"`
	Reorder   float64 `json:"reorder,omitempty"`
	// Queue, if set, is how many datagrams can wait at the receiver's gigabit port.
	Queue int `json:"queue,omitempty"`
	// MTU, if set, is the size of the largest datagram that passes.
	MTU int `json:"mtu,omitempty"`
}

// LAN is the link that a group starts with.
var LAN = Link{Delay: 100 * time.Microsecond, Jitter: 50 * time.Microsecond}

// plus returns the link with the faults of another added.
func (l Link) plus(o Link) Link {
	l.Delay, l.Jitter = l.Delay+o.Delay, l.Jitter+o.Jitter
	l.Loss, l.Duplicate, l.Reorder = max(l.Loss, o.Loss), max(l.Duplicate, o.Duplicate), max(l.Reorder, o.Reorder)
	if o.Queue > 0 {
		l.Queue = o.Queue
	}
	if o.MTU > 0 {
		l.MTU = o.MTU
	}
	return l
}

// A Datagram is on its way between two hosts. Its bytes are valid during the call that it is passed to.
type Datagram struct {
	From, To string
	Bytes    []byte
}

// A Fate is what an interceptor does to a datagram. The zero Fate lets it pass.
type Fate struct {
	Drop bool
	// Delay holds it back, and lets others overtake it.
	Delay time.Duration
}

// Traffic counts what the members have sent.
type Traffic struct {
	Datagrams, Bytes int
	// Largest is the size of the largest datagram.
	Largest int
	// Digest covers the time and the bytes of every datagram. Two runs of one seed have the same.
	Digest uint32
}

// Traffic returns the totals so far.
func (g *Group) Traffic() Traffic { return g.network.traffic }

// Intercept shows every datagram to decide, before the links have their say. nil ends that.
func (g *Group) Intercept(decide func(Datagram) Fate) { g.network.intercept = decide }

type packet struct {
	from, to netip.AddrPort
	bytes    []byte
}

// A route is the state of one direction between two hosts.
type route struct {
	Link
	cut, split bool // by a Cut, and by a Partition
	// rand is the route's own, so that a change elsewhere in a schedule disturbs it little.
	rand *rand.Rand
	last time.Duration // the latest arrival of those in order
}

func (r *route) open() bool { return !r.cut && !r.split }

// A degradation is a Degrade step in force.
type degradation struct{ step Step }

type network struct {
	group        *Group
	byAddr       map[netip.AddrPort]*Member
	addresses    uint32
	base         Link
	degradations []*degradation
	intercept    func(Datagram) Fate
	idle         []*packet
	traffic      Traffic
	clock        [8]byte
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (n *network) attach(m *Member) {
	n.readdress(m)
	for _, other := range n.group.members {
		if other != m {
			other.routes = append(other.routes, n.newRoute(other, m))
		}
		m.routes = append(m.routes, n.newRoute(m, other))
	}
}

func (n *network) newRoute(from, to *Member) *route {
	r := &route{rand: rand.New(rand.NewPCG(n.group.config.Seed, uint64(2+from.index*MaxHosts+to.index)))}
	n.refreshRoute(r, from, to)
	return r
}

func (n *network) readdress(m *Member) {
	const port = 7000
	delete(n.byAddr, m.addr)
	n.addresses++
	m.addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(n.addresses >> 16), byte(n.addresses >> 8), byte(n.addresses)}), port)
	n.byAddr[m.addr] = m
}

func (n *network) eachRoute(do func(r *route, from, to *Member)) {
	for _, from := range n.group.members {
		for i, r := range from.routes {
			do(r, from, n.group.members[i])
		}
	}
}

func (n *network) refreshRoute(r *route, from, to *Member) {
	r.Link = n.base
	for _, d := range n.degradations {
		if d.step.covers(from, to) {
			r.Link = r.plus(d.step.Link)
		}
	}
}

func (n *network) transmit(from *Member, addr netip.AddrPort, data []byte) {
	t := &n.traffic
	binary.LittleEndian.PutUint64(n.clock[:], uint64(n.group.Now()))
	t.Digest = crc32.Update(crc32.Update(t.Digest, castagnoli, n.clock[:]), castagnoli, data)
	t.Datagrams, t.Bytes, t.Largest = t.Datagrams+1, t.Bytes+len(data), max(t.Largest, len(data))
	if n.group.calms > 0 && n.group.history.Overheard == "" && bytes.Contains(data, lastCast) {
		n.group.history.Overheard = string(lastCast)
	}
	to := n.byAddr[addr]
	if to == nil {
		return
	}
	var fate Fate
	if n.intercept != nil {
		fate = n.intercept(Datagram{from.host.Name, to.host.Name, data})
	}
	r := from.routes[to.index]
	if fate.Drop || !r.open() || (r.MTU > 0 && len(data) > r.MTU) || r.draw(r.Loss) {
		return
	}
	at, fits := n.arrival(r, to)
	if !fits {
		return
	}
	if r.draw(r.Duplicate) {
		n.carry(from, addr, data, at+r.straggle())
	}
	if r.draw(r.Reorder) {
		at += r.straggle()
	}
	n.carry(from, addr, data, at+fate.Delay)
}

func (r *route) draw(share float64) bool { return share > 0 && r.rand.Float64() < share }

func (r *route) straggle() time.Duration {
	return time.Duration(r.rand.Int64N(int64(20*min(r.Delay+r.Jitter, 20*time.Millisecond) + 1)))
}

func (n *network) arrival(r *route, to *Member) (at time.Duration, fits bool) {
	const serviceTime = 12 * time.Microsecond // a full datagram at a gigabit
	at = n.group.Now()
	if r.Queue > 0 {
		if to.portFree-at >= time.Duration(r.Queue)*serviceTime {
			return 0, false
		}
		to.portFree = max(to.portFree, at) + serviceTime
		at = to.portFree
	}
	at += max(r.Delay, time.Microsecond) + time.Duration(r.rand.Int64N(int64(max(r.Jitter, 0)+1)))
	r.last = max(r.last, at)
	return r.last, true
}

func (n *network) carry(from *Member, to netip.AddrPort, bytes []byte, at time.Duration) {
	var p *packet
	if last := len(n.idle) - 1; last >= 0 {
		p, n.idle = n.idle[last], n.idle[:last]
	} else {
		p = &packet{}
	}
	p.from, p.to, p.bytes = from.addr, to, append(p.bytes[:0], bytes...)
	n.group.agenda.add(entry{at: at, packet: p})
}

func (n *network) arrive(p *packet) {
	const socketBuffer = 2048 // datagrams
	m := n.byAddr[p.to]
	if m == nil || !m.Running() || len(m.inbox) == socketBuffer {
		n.idle = append(n.idle, p)
		return
	}
	m.inbox = append(m.inbox, p)
	m.wake()
}
