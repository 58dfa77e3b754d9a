package main

import (
	"time"

	"github.com/stackrun/stackrun/core"
)

type options struct {
	Rate  int `option:"rate" min:"1" max:"1000000000" help:"Messages a second."`
	Burst int `option:"burst" min:"1" max:"1000000" try:"1 10" help:"Messages that may go at once after a pause."`
}

// Layer holds no message: it makes the application wait, so views and order are not its concern.
var Layer = core.Define(core.Definition{
	Name:        "ratelimit",
	Summary:     "Limits how fast this member casts and sends.",
	Down:        []core.Kind{core.Cast, core.Send},
	Transparent: true,
}, options{Rate: 1000, Burst: 100}, open)

type layer struct {
	env *core.Env
	options
	// paidUntil is when the messages so far would have gone out at the steady rate.
	paidUntil time.Duration
	timer     *core.Timer
}

func open(env *core.Env, o options) (core.Layer, error) {
	return &layer{env: env, options: o, timer: env.NewTimer(env.Unthrottle)}, nil
}

func (l *layer) Up(e *core.Event) { l.env.Up(e) }

func (l *layer) Down(e *core.Event) {
	now, cost := l.env.Now(), time.Second/time.Duration(l.Rate)
	l.paidUntil = max(l.paidUntil, now) + cost
	if wait := l.paidUntil - now - time.Duration(l.Burst-1)*cost; wait > 0 {
		l.env.Throttle("the rate limit is reached", core.Member{})
		l.timer.Reset(wait)
	}
	l.env.Down(e)
}
