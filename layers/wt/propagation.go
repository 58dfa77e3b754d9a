package wt

import (
	"fmt"
	"slices"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
)

// A propagation merges the subviews of one sv-set. A view change makes it begin again.
type propagation struct {
	instance string
	svset    enrvs.Group
	// asked says that the application was asked for its state, and own has that once it is known.
	asked bool
	own   *State
	sent  bool

	collected []*message // at the coordinator
	end       *message
}

// beginPropagation is P1 and P2.
func (l *layer) beginPropagation() {
	v, self := l.eview, l.env.Self()
	if v.View.Transitional || l.propagation != nil {
		return
	}
	if svset := v.SVSetOf(self); len(v.SubviewsIn(svset)) > 1 {
		l.propagation = &propagation{instance: l.instance(svset), svset: svset}
		l.collect()
		return
	}
	idle := slices.DeleteFunc(slices.Clone(v.SVSets), func(g enrvs.Group) bool { return len(v.SubviewsIn(g)) > 1 })
	if len(idle) > 1 && idle[0].Members[0] == self {
		l.env.SignalDown(&enrvs.Merge{IDs: ids(idle)})
	}
}

func ids(groups []enrvs.Group) []string {
	list := make([]string, len(groups))
	for i, g := range groups {
		list[i] = g.ID
	}
	return list
}

// collect is P3. It waits for an update in progress. A subview has one state, so only its first member sends that.
func (l *layer) collect() {
	p := l.propagation
	if p == nil || p.sent {
		return
	}
	if l.State && l.subview.Members[0] == l.env.Self() && p.own == nil {
		if !p.asked {
			p.asked = true
			l.env.SignalUp(&State{Step: Get, Instance: p.instance})
		}
		return
	}
	if l.updates.running == 0 {
		m := &message{Instance: p.instance, Replica: &l.replica, Peers: l.peers, Quorum: l.quorum}
		if p.sent = true; p.own != nil {
			m.state = p.own.Data
		}
		l.post(msgCollect, p.svset.Members[0], 0, m)
	}
}

func (l *layer) onState(s *State) {
	const slack = 32 << 10 // for the table
	switch p := l.propagation; {
	case p == nil || s.Instance != p.instance:
	case len(s.Data) > l.env.Room()-slack:
		l.env.Fail(fmt.Errorf("the state has %d bytes; the limit is %d, which frag.max_message raises", len(s.Data), l.env.Room()-slack))
	case s.Step == Get && p.asked && p.own == nil:
		p.own = s
		l.collect()
	case s.Step == Select && len(p.collected) == len(p.svset.Members):
		l.decide(s.Data)
	}
}

func (l *layer) onPropagation(kind byte, m *message) {
	switch p := l.propagation; {
	case p == nil || m.Instance != p.instance || m.Replica == nil || !p.svset.Has(m.from):
	case kind == msgEnd:
		p.end = m
	default:
		if p.collected = append(p.collected, m); len(p.collected) == len(p.svset.Members) {
			l.selectState()
		}
	}
}

func (l *layer) selectState() {
	if !l.State {
		l.decide(nil)
		return
	}
	s := &State{Step: Select, Instance: l.propagation.instance}
	for _, m := range l.propagation.collected {
		if subview := l.eview.SubviewOf(m.from); subview.Members[0] == m.from {
			s.Candidates = append(s.Candidates, Candidate{Members: subview.Members, Quorum: m.Quorum, Data: m.state})
		}
	}
	l.env.SignalUp(s)
}

// decide is P4.
func (l *layer) decide(state []byte) {
	p := l.propagation
	end := &message{Instance: p.instance, state: state}
	replicas, equal, complete := map[string]*replica{}, Table{}, true
	for _, m := range p.collected {
		replicas[m.from.Name()], equal[m.from.Name()] = m.Replica, 1
		complete = complete && m.Peers >= 0 && m.Peers < len(p.collected)
	}
	var selected replica
	end.Decision, selected = selectTable(replicas)
	if selected.Current == nil && complete {
		selected = first(equal)
	}
	if end.Replica = &selected; end.Decision == wait {
		end.Reason = "a change of weights was cut short, and those here cannot tell how it ended"
	}
	for _, m := range p.collected {
		if m.Replica.Current != nil && m.Replica.First != selected.First {
			end.Decision, end.Replica = wait, &replica{}
			end.Reason = fmt.Sprintf("the members began with different tables: %s with %s, and others with %s", m.from.Name(), m.Replica.First, selected.First)
		}
	}
	p.collected = nil
	l.post(msgEnd, core.Member{}, 0, end)
	l.env.SignalDown(&enrvs.Merge{Subviews: true, IDs: ids(l.eview.SubviewsIn(p.svset))})
}

// endPropagation is P5, once the subviews have merged.
func (l *layer) endPropagation() {
	p := l.propagation
	if l.propagation = nil; p == nil || p.end == nil {
		l.waiting = "the subviews merged without a propagation"
		return
	}
	end := p.end
	if counter, rare := l.decisions[end.Decision]; rare {
		counter.Inc()
	}
	newer := end.Replica.Current != nil && (l.replica.Current == nil || end.Replica.Version > l.replica.Version)
	if l.waiting = end.Reason; end.Decision != wait || newer {
		l.replica = *end.Replica
		l.save()
	}
	if l.waiting != "" {
		l.env.Log().Warn("there is no quorum here", "reason", l.waiting)
	}
	// A request that came to only one of the subviews cannot run in the merged one.
	for _, r := range l.updates.queue {
		if !r.shared {
			l.refuse(r, "the subview merged first; ask again")
		}
	}
	l.updates.queue = slices.DeleteFunc(l.updates.queue, func(r *request) bool { return !r.shared })
	for _, r := range l.updates.queue {
		r.shared, r.foreign = false, false
	}
	if l.State {
		l.env.SignalUp(&State{Step: Put, Data: end.state})
	}
}
