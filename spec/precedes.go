package spec

import (
	"slices"
	"strings"
)

// A relation orders each run's events, and ties the runs together in some of these ways.
type relation uint8

const (
	sendBeforeDelivery relation = 1 << iota
	sameViews                   // all installations of a view are one moment
	sameCasts                   // all deliveries of a cast are one moment
)

// A cursor is the next event of a run that has yet to find a place in the order.
type cursor struct {
	run *run
	at  int
}

func acyclic(rel relation, meaning string) func(*index) *Violation {
	return func(x *index) *Violation {
		if c := x.findCycle(rel); c != nil {
			return x.describeCycle(meaning, c)
		}
		return nil
	}
}

// A link of a cycle is a run whose event at from comes before its event at to.
type link struct {
	run      *run
	from, to int
}

// findCycle replays the runs as far as the relation lets them go. If they get
// stuck, each waits for another, and following that leads into a cycle.
func (x *index) findCycle(rel relation) []link {
	r := replay{index: x, rel: rel, at: make(map[*run]*int, len(x.runs)), sentAt: map[*message]int{}}
	for _, run := range x.runs {
		r.at[run] = new(int)
		for i, m := range run.messages {
			if rel&sendBeforeDelivery != 0 && run.Events[i].Kind == Sent {
				r.sentAt[m] = i
			}
		}
	}
	for _, run := range x.runs {
		if cycle := r.finish(run); cycle != nil {
			return cycle
		}
	}
	return nil
}

type replay struct {
	*index
	rel    relation
	at     map[*run]*int
	sentAt map[*message]int
}

// finish advances a run to its end, and others as far as that takes.
func (r *replay) finish(first *run) []link {
	goals := []cursor{{first, len(first.Events)}}
	for len(goals) > 0 {
		goal := goals[len(goals)-1]
		at := r.at[goal.run]
		if *at >= goal.at {
			goals = goals[:len(goals)-1]
			continue
		}
		need, waits := r.awaited(goal.run, *at)
		if !waits {
			*at++
			continue
		}
		if i := slices.IndexFunc(goals, func(c cursor) bool { return c.run == need.run }); i >= 0 {
			goals[i] = need
			var cycle []link
			for _, g := range goals[i:] {
				cycle = append(cycle, link{g.run, *r.at[g.run], min(g.at, len(g.run.Events)-1)})
			}
			return cycle
		}
		goals = append(goals, need)
	}
	return nil
}

// awaited returns a point that some run must reach before that event can happen.
func (r *replay) awaited(p *run, at int) (cursor, bool) {
	e, m := &p.Events[at], p.messages[at]
	if e.Kind == Installed && r.rel&sameViews != 0 {
		for _, s := range r.stays[e.View.ID] {
			if *r.at[s.run] < s.first-1 {
				return cursor{s.run, s.first - 1}, true
			}
		}
	}
	if e.Kind != Delivered || m.direct {
		return cursor{}, false
	}
	if sentAt, ok := r.sentAt[m]; ok && *r.at[m.sentIn.run] <= sentAt {
		return cursor{m.sentIn.run, sentAt + 1}, true
	}
	if r.rel&sameCasts != 0 {
		for _, d := range m.deliveries {
			if *r.at[d.stay.run] < d.at {
				return cursor{d.stay.run, d.at}, true
			}
		}
	}
	return cursor{}, false
}

func (x *index) describeCycle(meaning string, cycle []link) *Violation {
	var parts []string
	var args []any // for violation
	for _, l := range cycle {
		if l.to > 0 && l.run.Events[l.to-1].Kind == Sent && l.to-1 > l.from {
			l.to--
		}
		args = append(args, l.run)
		var verbs []string
		for _, at := range []int{l.from, l.to} {
			switch e := &l.run.Events[at]; e.Kind {
			case Installed:
				verbs, args = append(verbs, "installed %s"), append(args, e.View)
			case Sent:
				verbs, args = append(verbs, "cast %s"), append(args, l.run.messages[at])
			case Delivered:
				verbs, args = append(verbs, "delivered %s"), append(args, l.run.messages[at])
			case Noted, Requested:
				verbs = append(verbs, "went on")
			}
		}
		parts = append(parts, "%s "+verbs[0]+" and then "+verbs[1])
	}
	return x.violation(meaning+": "+strings.Join(parts, "; "), args...)
}
