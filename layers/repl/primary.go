package repl

import (
	"fmt"
	"slices"

	"github.com/stackrun/stackrun/core"
)

func (l *layer) onView(view *core.View) {
	if !view.Transitional {
		l.closeRound()
		l.view = view
		l.shiftToExchangeStates(view.ID.Tag, false)
		return
	}
	l.round.transitional, l.round.settled = true, false
	switch l.state {
	case regPrim:
		l.state = transPrim
	case construct:
		l.state = no
	default:
		l.state = nonPrim
	}
}

// closeRound is called when all of the round's messages have been delivered here.
func (l *layer) closeRound() {
	switch l.state {
	case regPrim, transPrim:
		l.Vulnerable, l.YellowValid = nil, true
	case construct, no:
		l.Vulnerable = nil // nobody saw all CPC messages in the regular view
	default: // in un, somebody may have installed
	}
	l.state, l.barriers.cast = nonPrim, l.barriers.placed
}

func (l *layer) castAgain(force bool) {
	if r := l.round; l.view != nil && (!r.askedAgain || force) {
		r.askedAgain = true
		e := l.message(msgAgain, core.Safe)
		e.AppendBool(force)
		l.env.Down(e)
	}
}

// onAgain ends the round at the same place in the order for all, as a view does.
func (l *layer) onAgain(force bool) {
	force = force && l.state == nonPrim
	l.closeRound()
	if l.round.transitional {
		l.round = &round{id: l.round.id + 1, transitional: true}
		return
	}
	l.shiftToExchangeStates(l.round.id+1, force)
}

func (l *layer) endOfRetransmission() {
	r := l.round
	r.exchanged, r.cast = true, l.actions.cut(l.id)
	open := l.computeKnowledge(r.participants)
	servers := l.foundingServers()
	next := l.plan(servers, r.set)
	if r.forced {
		next.Generation = l.actions.ordered.Origin.Generation + 1
	} else if r.reason = l.obstacle(r.participants, &next, open); r.reason != "" {
		l.saveKnowledge()
		l.settleOutside()
		return
	}
	if r.forced || l.actions.ordered.Position == 0 {
		r.founding = l.foundingAction(next.Generation, servers)
	}
	l.Vulnerable = &attempt{Primary: next, Set: r.set}
	for _, s := range r.set {
		l.Vulnerable.Unheard = append(l.Vulnerable.Unheard, s.ID)
	}
	l.state = construct
	l.saveKnowledge()
	l.whenDurable(func() {
		if l.round == r && l.state == construct {
			l.env.Down(l.message(msgCPC, core.Safe))
		}
	})
}

// foundingServers returns the servers of the primary that this round may install.
func (l *layer) foundingServers() []server {
	r := l.round
	if !r.forced && l.actions.ordered.Position > 0 {
		return l.actions.ordered.Servers
	}
	first := r.participants[0].First
	return slices.DeleteFunc(slices.Clone(r.set), func(s server) bool { return !r.forced && len(first) > 0 && !slices.Contains(first, s.Name) })
}

// foundingAction is the same at all participants. Its creator is the round.
func (l *layer) foundingAction(generation uint64, servers []server) *action {
	g := &l.actions.ordered
	m := amendment{Found: &origin{Generation: generation, Tag: l.round.id, Parent: g.Origin.Tag, At: g.Position}, Servers: servers}
	return newAction(actionID{l.round.id, 1}, g.Stamp, ofServers, core.Member{}, toJSON(&m))
}

func (l *layer) onCPC(from core.Member) {
	r := l.round
	if l.state != construct && l.state != no {
		return
	}
	if r.cpcs[from] = true; len(r.cpcs) < len(r.participants) {
		return
	}
	if l.state == no {
		l.state = un
		return
	}
	l.install()
	l.state, r.settled = regPrim, true
	l.whenDurable(func() {
		if l.round == r && l.state == regPrim {
			l.tellStatus()
		}
	})
	l.reviewServers()
}

// install logs the order before the primary, since the yellow actions are forgotten with that.
func (l *layer) install() {
	if a := l.round.founding; a != nil {
		l.markRed(a)
		l.markGreen(a.actionID)
	}
	for _, id := range l.Yellow {
		l.paths.yellow.Inc()
		l.markGreen(id)
	}
	for _, a := range l.actions.sortedReds() {
		l.markGreen(a.actionID)
	}
	l.Primary, l.Yellow, l.YellowValid = l.Vulnerable.Primary, nil, false
	l.commit.unannounced = nil
	l.saveKnowledge()
}

func (l *layer) onAction(e *core.Event) {
	a := parseAction(e.Bytes(), e.Peer)
	if a == nil {
		e.Reject()
		return
	}
	if !l.round.exchanged {
		return // this server may lack what the action depends on
	}
	if l.state == un {
		l.paths.installedByAction.Inc()
		l.install()
		l.state = transPrim
	}
	if a.Creator != l.id {
		a.bytes = slices.Clone(a.bytes)
		a.data = a.bytes[len(a.bytes)-len(a.data):]
		l.markRed(a)
	}
	if red := l.actions.firstRed(a.actionID); red != nil && e.Flags&core.Sampled != 0 {
		red.trails = e.Trails()
	}
	switch l.state {
	case regPrim:
		if l.markGreen(a.actionID); a.kind == ofServers {
			l.paths.changed.Inc()
			l.reviewServers()
		}
	case transPrim:
		l.Yellow = append(l.Yellow, a.actionID)
	default:
	}
}

func (l *layer) markRed(a *action) {
	if l.actions.addRed(a) {
		l.saveAction(a)
		if l.state == nonPrim {
			l.commit.unannounced = append(l.commit.unannounced, a)
		}
	}
}

func (l *layer) markGreen(id actionID) {
	if l.actions.firstRed(id) == nil {
		l.env.Fail(fmt.Errorf("action %d of the server %x is to be ordered, but is not its next", id.Index, id.Creator))
		return
	}
	l.actions.promote(id.Creator)
	l.saveGreen(id.Creator)
}

// reviewServers, in a primary, claims this server's name for its disk, and installs anew once the set of servers has changed.
func (l *layer) reviewServers() {
	g, self := &l.actions.ordered, l.env.Self().Name()
	next := l.plan(g.Servers, l.round.set)
	at := g.find(self)
	switch {
	case !slices.Equal(next.Electorate, l.Primary.Electorate) || !slices.Equal(next.Members, l.Primary.Members):
		l.castAgain(false)
	case at >= 0 && g.Servers[at].ID != l.id && len(l.actions.reds[l.id]) == 0:
		l.create(ofServers, toJSON(&amendment{Bind: &server{Name: self, ID: l.id}}))
	}
}

// settleOutside lets the server go on without a primary.
func (l *layer) settleOutside() {
	l.state, l.round.settled = nonPrim, true
	l.listUnannounced()
	l.tellStatus()
}

func (l *layer) tellStatus() {
	r := l.round
	s := &Status{
		Primary: l.state == regPrim, Number: l.Primary.Index, Attempt: l.Primary.Attempt, Reason: r.reason,
		Members: names(l.Primary.Members), Servers: names(l.actions.ordered.Servers), Behind: l.transfer.behind,
	}
	if r.reason != "" && r.reason != l.commit.toldReason && len(l.view.Members) > 1 {
		l.env.Log().Info("there is no primary here", "reason", r.reason)
	}
	l.commit.toldReason = r.reason
	l.env.SignalUp(s)
}
