package spec

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

// Babaoglu, Davoli and Montresor: RM1 to RM5. RM4 is among the integrity clauses.
var viewSynchronyClauses = []clause{
	{name: "RM2 uniqueness", check: deliveredInOneView},
	{name: "RM1 agreement", check: sameCastsBetweenViews},
	{name: "RM3 merging rule", check: mergedViewsDisjoint},
	{name: "RM5 own casts", check: ownCastsDelivered},
	{name: "RM5 liveness", check: castsArrive, live: true},
}

// Amir, "Replication Using Group Communication Over a Partitioned Network",
// section 4.1. Specification 1.2 is the form of a history.
var extendedClauses = []clause{
	{name: "Specification 2.2", check: eventsInAView},
	{name: "transitional configuration", check: transitionalBetweenRegulars},
	{name: "Specification 1.4", check: sentInRegularView},
	{name: "Specification 1.3", check: deliveredWhereSent},
	{name: "Specification 1.1", check: acyclic(sendBeforeDelivery, "a message was delivered before it was sent")},
	{name: "Specifications 2.3 and 2.4", check: acyclic(sendBeforeDelivery|sameViews, "a view change is not a consistent cut")},
	{name: "Specification 3", check: ownCastsDelivered},
	{name: "Specification 4", check: sameCastsBetweenViews},
	{name: "Specification 2.1", check: finalViewShared, live: true},
}

func deliveredInOneView(x *index) *Violation {
	for _, m := range x.messages {
		for _, d := range m.deliveries {
			if first, this := m.deliveries[0].stay.regular(), d.stay.regular(); !m.direct && first.id() != this.id() {
				return x.violation("%s delivered %s in %s, and %s in %s", first.run, m, first.view, this.run, this.view)
			}
		}
	}
	return nil
}

func sameCastsBetweenViews(x *index) *Violation {
	for _, view := range x.views {
		firstTo := map[core.ViewID]*stay{}
		for _, s := range x.stays[view.ID] {
			if s.next == nil {
				continue
			}
			first := firstTo[s.next.id()]
			if first == nil {
				firstTo[s.next.id()] = s
				continue
			}
			for _, pair := range [][2]*stay{{first, s}, {s, first}} {
				for _, m := range pair[0].casts(Delivered) {
					if d := m.at(pair[1].run); d == nil || d.stay != pair[1] {
						return x.violation("%s and %s both went from %s to %s, but only %s delivered %s in the first",
							first.run, s.run, view, s.next.view, pair[0].run, m)
					}
				}
			}
		}
	}
	return nil
}

func mergedViewsDisjoint(x *index) *Violation {
	for _, view := range x.views {
		origin := map[core.Member]*core.View{}
		for _, s := range x.stays[view.ID] {
			if s.prev.view == nil {
				continue
			}
			for _, m := range s.prev.view.Members {
				if other := origin[m]; other != nil && other.ID != s.prev.id() {
					return x.violation("%s and %s merged into %s, but %s is in both", other, s.prev.view, view, m)
				}
				origin[m] = s.prev.view
			}
		}
	}
	return nil
}

func ownCastsDelivered(x *index) *Violation {
	for _, m := range x.messages {
		if m.sent == nil || !m.toAll() {
			continue
		}
		if s := m.sentIn; s.view != nil && s.following() != nil && m.at(s.run) == nil {
			return x.violation("%s cast %s in %s, and went on to %s without delivering it", s.run, m, s.view, s.following().view)
		}
	}
	return nil
}

func eventsInAView(x *index) *Violation {
	for _, r := range x.runs {
		if i := slices.IndexFunc(r.messages[:r.stays[0].end], func(m *message) bool { return m != nil }); i >= 0 {
			return x.violation("%s sent or delivered %s before its first view", r, r.messages[i])
		}
	}
	return nil
}

func transitionalBetweenRegulars(x *index) *Violation {
	for _, r := range x.runs {
		for _, s := range r.stays[1:] {
			if s.transitional() == s.prev.transitional() && s.prev.view != nil || (s.transitional() && s.prev.view == nil) {
				return x.violation("%s went from %s to %s, where regular and transitional views take turns", r, s.prev.view, s.view)
			}
			if s.transitional() && s.next != nil {
				if v := x.movedOnTogether(s); v != nil {
					return v
				}
			}
		}
	}
	return nil
}

// movedOnTogether wants a transitional view to have just those who come from the view before it to the view after.
func (x *index) movedOnTogether(s *stay) *Violation {
	from, to := s.prev.view, s.next.view
	for _, m := range s.view.Members {
		if !from.Has(m) || !to.Has(m) {
			return x.violation("%s installed %s between %s and %s, but %s is not in both", s.run, s.view, from, to, m)
		}
	}
	for _, other := range x.stays[to.ID] {
		if together := other.prev.regular().id() == from.ID; together != s.view.Has(other.run.Member) || together != (other.prev.id() == s.id()) {
			return x.violation("%s came to %s from %s through %s, and %s came from %s through %s",
				s.run, to, from, s.view, other.run, other.prev.regular().view, other.prev.view)
		}
	}
	return nil
}

func sentInRegularView(x *index) *Violation {
	for _, m := range x.messages {
		if m.sent != nil && m.sentIn.transitional() {
			return x.violation("%s sent %s in %s", m.sentIn.run, m, m.sentIn.view)
		}
	}
	return nil
}

func deliveredWhereSent(x *index) *Violation {
	for _, m := range x.messages {
		for _, d := range m.deliveries {
			if in := d.stay.regular(); m.sent != nil && !m.direct && in.id() != m.sentIn.id() {
				return x.violation("%s cast %s in %s, and %s delivered it in %s", m.sentIn.run, m, m.sentIn.view, in.run, in.view)
			}
		}
	}
	return nil
}
