package repl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/stackrun/stackrun/core"
)

// founding says when a server without the option servers may take its view for the first set.
type founding struct {
	allAnswered bool
	mostPeers   int
}

func (l *layer) mayFound() bool {
	return l.founding.allAnswered && l.view != nil && len(l.view.Members) > l.founding.mostPeers
}

func (l *layer) onPeers(list *core.PeerList) {
	before := l.mayFound()
	l.founding = founding{len(list.Missing) == 0, max(l.founding.mostPeers, len(list.Members))}
	if !before && l.mayFound() && l.actions.ordered.Position == 0 {
		l.castAgain(false)
	}
}

// outweighs reports whether those present have a majority of the electorate.
// With tie set, half does if it includes the first that has a vote.
func outweighs(electorate []server, present func(id uint64) bool, tie bool) bool {
	var total, sum uint64
	for _, s := range electorate {
		if total += s.Weight; present(s.ID) {
			sum += s.Weight
		}
	}
	first := slices.IndexFunc(electorate, func(s server) bool { return s.Weight > 0 })
	return 2*sum > total || (tie && 2*sum == total && first >= 0 && present(electorate[first].ID))
}

// plan returns the primary that the participants would make of those servers.
func (l *layer) plan(servers, participants []server) primary {
	p := primary{Generation: l.Primary.Generation, Index: l.Primary.Index + 1, Attempt: l.round.id}
	for _, s := range servers {
		s.Weight = l.weight(s.Name)
		present := hasID(participants, s.ID)
		if present {
			p.Members = append(p.Members, s)
		}
		if present || (l.Quorum != dynamic && s.ID != 0) {
			p.Electorate = append(p.Electorate, s)
		}
	}
	return p
}

// obstacle says why the participants cannot install next, or nothing if they can.
func (l *layer) obstacle(participants []*report, next *primary, open []*attempt) string {
	present := func(id uint64) bool { return hasID(l.round.set, id) }
	absent := func(servers []server) string {
		return strings.Join(names(slices.DeleteFunc(slices.Clone(servers), func(s server) bool { return present(s.ID) })), ", ")
	}
	tie, bound := l.Quorum == dynamic, slices.DeleteFunc(slices.Clone(l.actions.ordered.Servers), func(s server) bool { return s.ID == 0 })
	for _, r := range participants {
		if r.Policy != participants[0].Policy {
			return fmt.Sprintf("the servers have different options: %s has %s, and %s has %s", participants[0].Name, participants[0].Policy, r.Name, r.Policy)
		}
	}
	switch {
	case len(open) > 0:
		l.paths.vulnerable.Inc()
		unheard := slices.DeleteFunc(slices.Clone(open[0].Set), func(s server) bool { return !slices.Contains(open[0].Unheard, s.ID) })
		return "waiting for " + absent(unheard) + ", which may know how the last primary ended"
	case l.actions.ordered.Position == 0:
		return l.foundingObstacle(participants)
	case l.Primary.Index == 0 && absent(bound) != "":
		return "waiting for " + absent(bound) + ", of the first servers"
	case l.Primary.Index > 0 && !outweighs(l.Primary.Electorate, present, tie):
		return fmt.Sprintf("waiting for %s: a primary needs a majority of %s", absent(l.Primary.Electorate), strings.Join(names(l.Primary.Electorate), ", "))
	case !outweighs(next.Electorate, present, false) || (tie && len(next.Members) < min(l.MinSize, len(bound))):
		return fmt.Sprintf("waiting for %s: too few servers are here", absent(bound))
	default:
		return ""
	}
}

// foundingObstacle wants all the first servers. A majority would let one that lost its disk found a second history.
func (l *layer) foundingObstacle(participants []*report) string {
	first := participants[0]
	for _, r := range participants {
		if !slices.Equal(r.First, first.First) {
			return fmt.Sprintf("the first servers differ: %s has %q, and %s has %q", first.Name, first.First, r.Name, r.First)
		}
		if len(r.First) == 0 && !r.MayFound {
			return "waiting for all peers of " + r.Name + " to start, to be the first servers"
		}
	}
	here := names(l.round.set)
	if missing := slices.DeleteFunc(slices.Clone(first.First), func(name string) bool { return slices.Contains(here, name) }); len(missing) > 0 {
		return "waiting for " + strings.Join(missing, ", ") + ": all the first servers must meet once"
	}
	if !slices.ContainsFunc(here, func(name string) bool { return l.weight(name) > 0 }) {
		return "none of the first servers has a vote"
	}
	return ""
}
