package spec

import (
	"cmp"
	"maps"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// Amir, "Replication Using Group Communication Over a Partitioned Network", section 5.1.
// Order across groups is Specification 6.1, which covers casts to groups too.
var groupClauses = []clause{
	{name: "group view identity", check: oneGroupViewForEachID},
	{name: "transitional group view", check: groupTransitions},
	{name: "receivers", check: rightReceivers},
	{name: "one group view", check: deliveredInOneGroupView},
	{name: "group agreement", check: sameCastsBetweenGroupViews},
	{name: "safe in a group", check: safeReachesGroup},
	{name: "own casts to a group", check: ownGroupCastsDelivered},
	{name: "group membership", check: groupsHoldJoiners, live: true},
}

// A spell is the time of one run in one view of a group.
type spell struct {
	sighting
	// here has the run's clients that are still in the group.
	here       []string
	prev, next *spell
	// ended is where the last of them left, or 0.
	ended int
	casts []*message
}

type viewKey [2]uint64

func (s *spell) key() viewKey { return viewKey{s.Number, s.Tag} }

func (s *spell) regular() *spell {
	if s.Transitional && s.prev != nil {
		return s.prev
	}
	return s
}

// processes lists the view's, as CLIENT@MEMBER, of the members that keep accepts.
func (s *spell) processes(keep func(member string) bool) (list []string) {
	for i, name := range s.Names {
		if keep(name) {
			list = append(list, s.Clients[i]+"@"+name)
		}
	}
	slices.Sort(list)
	return list
}

func anyone(string) bool { return true }

// A census is a history arranged by groups.
type census struct {
	spells []*spell
	byView map[viewKey][]*spell
	// of has the spells that each cast was delivered in, and final each run's last in each group.
	of    map[*message][]*spell
	final map[*run]map[string]*spell
	// stray is the first delivery to others than the members of its groups.
	stray *Violation
}

func (x *index) groups() *census {
	if x.census == nil {
		x.census = &census{byView: map[viewKey][]*spell{}, of: map[*message][]*spell{}, final: map[*run]map[string]*spell{}}
		for _, r := range x.runs {
			x.census.final[r] = map[string]*spell{}
		}
		for s := range x.allStays {
			for at := s.first; at < s.end; at++ {
				x.count(sighting{core.FactOf(s.run.Events[at].Note), s, at})
			}
		}
	}
	return x.census
}

func (x *index) count(f sighting) {
	c, r := x.census, f.stay.run
	now := c.final[r]
	switch s := now[f.Group]; {
	case f.Kind == core.GroupView:
		next := &spell{sighting: f, prev: s}
		for i, name := range f.Names {
			if name == r.Member.Name() {
				next.here = append(next.here, f.Clients[i])
			}
		}
		if now[f.Group] = next; s != nil {
			s.next = next
		}
		c.spells, c.byView[next.key()] = append(c.spells, next), append(c.byView[next.key()], next)
	case f.Kind == core.GroupLeft && s != nil:
		if s.here = slices.DeleteFunc(s.here, func(client string) bool { return client == f.Clients[0] }); len(s.here) == 0 {
			s.ended = f.at
			delete(now, f.Group)
		}
	case f.Text == "groups" && r.Events[f.at].Kind == Delivered:
		m, receivers := r.messages[f.at], []string{}
		for _, group := range f.Names {
			if s := now[group]; s != nil {
				s.casts, c.of[m], receivers = append(s.casts, m), append(c.of[m], s), append(receivers, s.here...)
			}
		}
		if slices.Sort(receivers); c.stray == nil && !slices.Equal(slices.Compact(receivers), f.Clients) {
			c.stray = x.violation("%s delivered %s to its clients %q, but %q are in the groups %q", r, m, f.Clients, receivers, f.Names)
		}
	}
}

func rightReceivers(x *index) *Violation { return x.groups().stray }

func oneGroupViewForEachID(x *index) *Violation {
	for _, s := range x.groups().spells {
		first, r := x.groups().byView[s.key()][0], s.stay.run
		if first != s && (first.stay.run == r || first.Group != s.Group || first.Transitional != s.Transitional || !slices.Equal(first.processes(anyone), s.processes(anyone))) {
			return x.violation("%s saw the group %s as %v, and %s saw %s as %v, under one id", first.stay.run, first.Group, first.processes(anyone), r, s.Group, s.processes(anyone))
		}
		present := core.Names(cmp.Or(s.stay.regular().view, s.stay.view).Members)
		if !slices.Contains(s.Names, r.Member.Name()) || slices.ContainsFunc(s.Names, func(name string) bool { return !slices.Contains(present, name) }) {
			return x.violation("%s saw the group %s as %v in %s", r, s.Group, s.processes(anyone), s.stay.view)
		}
	}
	return nil
}

// groupTransitions wants a transitional view of a group just in one of the members, with those of the group who are in that.
func groupTransitions(x *index) *Violation {
	for _, s := range x.groups().spells {
		together := core.Names(s.stay.view.Members)
		moves := func(name string) bool { return slices.Contains(together, name) }
		if s.Transitional && (!s.stay.transitional() || s.prev == nil || s.prev.Transitional || !slices.Equal(s.prev.processes(moves), s.processes(anyone))) {
			return x.violation("in %s, %s saw %v move on in the group %s, which does not follow from its view before", s.stay.view, s.stay.run, s.processes(anyone), s.Group)
		}
		for _, m := range s.casts {
			if in := m.at(s.stay.run).stay; in.transitional() != s.Transitional {
				return x.violation("%s delivered %s in %s, and in another kind of view of the group %s", in.run, m, in.view, s.Group)
			}
		}
	}
	return nil
}

func deliveredInOneGroupView(x *index) *Violation {
	for _, s := range x.groups().spells {
		for _, m := range s.casts {
			for _, other := range x.groups().of[m] {
				if !s.Transitional && other.Group == s.Group && other.regular().key() != s.key() {
					return x.violation("%s delivered %s in the group %s as %v, and %s in another view of it, %v", s.stay.run, m, s.Group, s.processes(anyone), other.stay.run, other.processes(anyone))
				}
			}
		}
	}
	return nil
}

// sameCastsBetweenGroupViews counts the calm end of a history as a next view.
func sameCastsBetweenGroupViews(x *index) *Violation {
	lasts := func(s *spell) bool {
		return x.outcome != nil && s.next == nil && s.ended == 0 && s.stay.run.End == Running
	}
	for _, s := range x.groups().spells {
		for _, other := range x.groups().byView[s.key()] {
			together := s.next != nil && other.next != nil && s.next.key() == other.next.key()
			if (together || (lasts(s) && lasts(other) && s.stay.run.final().id() == other.stay.run.final().id())) && !slices.Equal(s.casts, other.casts) {
				return x.violation("%s and %s went through the view %v of the group %s together, with different casts", s.stay.run, other.stay.run, s.processes(anyone), s.Group)
			}
		}
	}
	return nil
}

func safeReachesGroup(x *index) *Violation {
	for _, s := range x.groups().spells {
		for _, m := range s.casts {
			for _, q := range x.stays[s.stay.regular().id()] {
				if m.at(s.stay.run).event().Safe && slices.Contains(s.Names, q.run.Member.Name()) && q.following() != nil && m.at(q.run) == nil {
					return x.violation("%s delivered the safe cast %s in the group %s, and %s, which is in that, neither delivered it nor crashed", s.stay.run, m, s.Group, q.run)
				}
			}
		}
	}
	return nil
}

// ownGroupCastsDelivered is for a sender that is in the group from before the cast to the end of its view.
func ownGroupCastsDelivered(x *index) *Violation {
	for _, s := range x.groups().spells {
		r, end, last := s.stay.run, len(s.stay.run.Events), s
		if s.next != nil {
			end = s.next.at
		}
		for ; last.next != nil; last = last.next {
		}
		for at := s.at; at < end; at++ {
			m := r.messages[at]
			if r.Events[at].Kind != Sent || m.at(r) != nil || !slices.Contains(core.FactOf(r.Events[at].Note).Names, s.Group) {
				continue
			}
			over := m.sentIn.following() != nil || (x.outcome != nil && r.End == Running)
			if over && (last.ended == 0 || last.ended > m.sentIn.last().end) {
				return x.violation("%s cast %s to its group %s, and never delivered it", r, m, s.Group)
			}
		}
	}
	return nil
}

// joined replays what a run asked for, and adds its processes to the groups.
func (r *run) joined(groups map[string][]string) {
	for i := range r.Events {
		f := core.FactOf(r.Events[i].Note)
		if r.Events[i].Kind != Sent || (f.Text != "join" && f.Text != "leave") {
			continue
		}
		process := f.Clients[0] + "@" + r.Member.Name()
		for name, members := range groups {
			if name == f.Group || f.Group == "" {
				groups[name] = slices.DeleteFunc(members, func(p string) bool { return p == process })
			}
		}
		if f.Text == "join" {
			groups[f.Group] = append(groups[f.Group], process)
		}
	}
}

func groupsHoldJoiners(x *index) *Violation {
	for _, p := range x.runs {
		want, own := map[string][]string{}, map[string][]string{}
		for r, q := range x.pairs {
			if r == p {
				q.joined(want)
			}
		}
		p.joined(own)
		for _, name := range slices.Sorted(maps.Keys(want)) {
			var got []string
			if s := x.groups().final[p][name]; s != nil && !s.Transitional {
				got = s.processes(anyone)
			}
			if slices.Sort(want[name]); len(own[name])+len(got) > 0 && !slices.Equal(got, want[name]) {
				return x.violation("%v after the faults ended, %s saw the group %s as %v, where %v had joined", x.outcome.Within, p, name, got, want[name])
			}
		}
	}
	return nil
}
