package spec

import (
	"slices"

	"github.com/stackrun/stackrun/core"
)

// Amir, "Replication Using Group Communication Over a Partitioned Network", sections 2.3 and 6.3.
var persistentClauses = []clause{
	{name: "one primary", check: onePrimary},
	{name: "one green order", check: oneGreenOrder},
	{name: "green prefix", check: greenPrefix},
	{name: "refusal", check: refusedNeverOrdered},
	{name: "causal order", check: actionsInCausalOrder},
	{name: "nothing lost", check: acknowledgedEverywhere, live: true},
	{name: "all ordered", check: allOrdered, live: true},
}

// facts yields each fact of those kinds, with its run.
func (x *index) facts(kinds ...core.FactKind) func(func(*run, core.Fact) bool) {
	return func(yield func(*run, core.Fact) bool) {
		for _, r := range x.runs {
			for i := range r.Events {
				if f := core.FactOf(r.Events[i].Note); r.Events[i].Kind == Noted && slices.Contains(kinds, f.Kind) && !yield(r, f) {
					return
				}
			}
		}
	}
}

// place returns where a message stands in the order, or 0.
func (m *message) place() uint64 {
	if m == nil || len(m.deliveries) == 0 {
		return 0
	}
	return core.FactOf(m.deliveries[0].event().Note).Number
}

func onePrimary(x *index) *Violation {
	type claim struct {
		run *run
		core.Fact
	}
	seen := map[uint64]claim{}
	for r, f := range x.facts(core.Primary) {
		if first, ok := seen[f.Number]; ok && first.Tag != f.Tag {
			return x.violation("%s was in primary %d with %v, and %s in another of that number with %v", first.run, f.Number, first.Names, r, f.Names)
		}
		seen[f.Number] = claim{r, f}
	}
	return nil
}

func oneGreenOrder(x *index) *Violation {
	byPlace := map[uint64]*message{}
	for _, m := range x.messages {
		place := m.place()
		if other := byPlace[place]; other != nil && place > 0 {
			return x.violation("%s delivered %s as action %d, and %s delivered %s as that", other.deliveries[0].stay.run, other, place, m.deliveries[0].stay.run, m)
		}
		byPlace[place] = m
		for _, d := range m.deliveries {
			if theirs := core.FactOf(d.event().Note).Number; theirs != place {
				return x.violation("%s delivered %s as action %d, and %s as action %d", m.deliveries[0].stay.run, m, place, d.stay.run, theirs)
			}
		}
	}
	return nil
}

// reach returns the last action that a run has, or where its deliveries first skip.
func (r *run) reach() (last uint64, skipped *message) {
	for i := range r.Events {
		switch f := core.FactOf(r.Events[i].Note); {
		case f.Kind == core.Restored && r.Events[i].Kind == Noted:
			last = f.Number
		case r.Events[i].Kind != Delivered || r.messages[i].direct:
		case f.Number != last+1:
			return last, r.messages[i]
		default:
			last++
		}
	}
	return last, nil
}

func greenPrefix(x *index) *Violation {
	for _, r := range x.runs {
		if last, m := r.reach(); m != nil {
			return x.violation("%s delivered %s right after action %d, and it is not the next", r, m, last)
		}
	}
	return nil
}

func (x *index) refused() map[*message]bool {
	refused := map[*message]bool{}
	for _, f := range x.facts(core.Refused) {
		refused[x.byID[f.Message]] = true
	}
	return refused
}

func refusedNeverOrdered(x *index) *Violation {
	refused := x.refused()
	for _, m := range x.messages {
		if refused[m] && len(m.deliveries) > 0 {
			return x.violation("%s was told that %s was refused, but %s delivered it", m.id.From, m, m.deliveries[0].stay.run)
		}
	}
	return nil
}

// actionsInCausalOrder puts an action behind all that its creator had cast, delivered or been told of.
func actionsInCausalOrder(x *index) *Violation {
	for _, r := range x.runs {
		var latest *message
		for i, m := range r.messages {
			if f := core.FactOf(r.Events[i].Note); f.Kind == core.Accepted {
				m = x.byID[f.Message]
			}
			switch place := m.place(); {
			case place > latest.place():
				latest = m
			case place > 0 && r.Events[i].Kind == Sent:
				return x.violation("%s cast %s when it knew of %s, but they are ordered the other way round", r, m, latest)
			}
		}
	}
	return nil
}

// united lists the running members if they are all connected, for only then is a primary owed.
func (x *index) united() []*run {
	if len(x.outcome.Components) != 1 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(x.runs), func(r *run) bool { return r.End != Running })
}

func acknowledgedEverywhere(x *index) *Violation {
	for _, r := range x.united() {
		last, _ := r.reach()
		if i := slices.IndexFunc(x.messages, func(m *message) bool { return m.place() > last }); i >= 0 {
			return x.violation("%s had delivered %s, but %s did not have it %v after the faults ended", x.messages[i].deliveries[0].stay.run, x.messages[i], r, x.outcome.Within)
		}
	}
	for r, f := range x.facts(core.Accepted) {
		if m := x.byID[f.Message]; m != nil && m.place() == 0 && len(x.united()) > 0 {
			return x.violation("%s had accepted %s, but it was not ordered %v after the faults ended", r, m, x.outcome.Within)
		}
	}
	return nil
}

func allOrdered(x *index) *Violation {
	refused := x.refused()
	for _, r := range x.united() {
		for _, m := range r.casts(Sent, 0, len(r.Events)) {
			if m.place() == 0 && !refused[m] {
				return x.violation("%s cast %s, which was not ordered %v after the faults ended", r, m, x.outcome.Within)
			}
		}
	}
	return nil
}
