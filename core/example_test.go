package core_test

import (
	"fmt"

	"github.com/stackrun/stackrun/core"
)

// A tally counts the casts that come up.
type tally struct {
	env   *core.Env
	casts core.Counter
}

func (l *tally) Up(e *core.Event) {
	l.casts.Inc()
	l.env.Up(e)
}

func (l *tally) Down(e *core.Event) { l.env.Down(e) }

// Pass the definition to [core.Register], and a descriptor can name it.
func ExampleDefine() {
	type options struct {
		Metric string `option:"metric" help:"The counter's name."`
	}
	layer := core.Define(core.Definition{
		Name: "tally", Summary: "Counts casts.", Up: []core.Kind{core.Cast}, Transparent: true,
	}, options{Metric: "casts"}, func(env *core.Env, o options) (core.Layer, error) {
		return &tally{env, env.Counter(o.Metric, "Casts delivered.")}, nil
	})
	fmt.Println(layer.Options[0].Name, layer.Options[0].Default)
	// Output: metric casts
}
