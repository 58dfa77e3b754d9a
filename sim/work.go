package sim

import (
	"time"

	"github.com/stackrun/stackrun/core"
)

// load draws bursts at random times, and more just ahead of the faults, so that those find casts on their way.
func (d dice) load(faults []Step, gives core.Properties) []Step {
	var steps []Step
	for range 2 + d.IntN(2*len(d.names)) {
		steps = append(steps, d.burst(d.time(), gives))
	}
	for _, fault := range faults {
		if fault.When == AtInstall {
			for range 2 {
				s := d.burst(fault.At, gives)
				s.When = AtRecovery
				steps = append(steps, s)
			}
		}
		if fault.When != "" || fault.Op == Heal || d.chance(0.2) {
			continue
		}
		lead := d.span(200*time.Microsecond, 5*time.Millisecond)
		for range 1 + d.IntN(4) {
			s := d.burst(max(fault.At-lead, 0), gives)
			s.Count, s.Gap = min(s.Count, 12), lead/4
			steps = append(steps, s)
		}
	}
	return steps
}

func (d dice) burst(at time.Duration, gives core.Properties) Step {
	s := Step{Op: Cast, At: at, Host: d.host(), Count: pick(d, 1, 3, 10, 30), Size: pick(d, 0, 16, 16, 100, 700, 1300, 4000)}
	switch {
	case d.chance(0.04):
		s.Count, s.Size = 1, 70_000
	case d.chance(0.04):
		s.Count, s.Size = 300, pick(d, 16, 200)
	case d.chance(0.6):
		s.Gap = d.span(100*time.Microsecond, 100*time.Millisecond)
	}
	if d.chance(0.15) {
		s.To = []string{d.other(s.Host)}
	} else if gives.Has(core.SafeDelivery) {
		s.SafeEvery = pick(d, 0, 1, 3)
	}
	return s
}

// requests come at random times, and just ahead of the faults.
func (d dice) requests(faults []Step) []Step {
	var steps []Step
	add := func(at time.Duration) {
		steps = append(steps, Step{Op: Request, At: at, Host: d.host(), Count: d.IntN(1000)})
	}
	for range pick(d, 0, 3, 10, 30) {
		add(d.time())
	}
	for _, fault := range faults {
		if len(steps) > 0 && fault.When == "" && d.chance(0.6) {
			add(max(fault.At-d.span(200*time.Microsecond, 10*time.Millisecond), 0))
		}
	}
	return steps
}

// brokenRequests split the group while it stores or answers a request, and restart a member that must then make sense of it.
func (d dice) brokenRequests() (steps []Step) {
	const period = 3 * time.Second
	for at := 300 * time.Millisecond; at < d.duration; at += period {
		split, restart := d.partition(), d.fastRestart()
		split.At, split.When, split.Turns, restart.At = at, AtSync, d.IntN(8*len(d.names)), at+time.Second
		if d.chance(0.7) {
			split.When, split.Turns = AtAnswer, 0
		}
		steps = append(steps, Step{Op: Request, At: at, Host: d.host(), Count: d.IntN(1000)}, split, restart, Step{Op: Heal, At: at + period*5/6})
		for range 2 {
			steps = append(steps, Step{Op: Request, At: at + period*3/4, Host: d.host(), Count: d.IntN(1000)})
		}
	}
	return steps
}
