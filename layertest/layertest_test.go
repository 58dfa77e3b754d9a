package layertest_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layertest"
)

// recorder stands in for a test that is expected to fail.
type recorder struct {
	testing.TB
	cleanup func()
	failure string
}

func (r *recorder) Cleanup(f func()) { r.cleanup = f }

func (r *recorder) Errorf(format string, args ...any) { r.failure = fmt.Sprintf(format, args...) }

type upLayer struct {
	env *core.Env
	up  func(*core.Env, *core.Event)
}

func (l *upLayer) Up(e *core.Event) { l.up(l.env, e) }

func (l *upLayer) Down(e *core.Event) { l.env.Down(e) }

func TestContract(t *testing.T) {
	var global byte
	for want, up := range map[string]func(*core.Env, *core.Event){
		"":              (*core.Env).Up,
		"leaked":        func(*core.Env, *core.Event) {},
		"other outputs": func(env *core.Env, e *core.Event) { global++; e.PushByte(global); env.Up(e) },
		"panicked":      func(env *core.Env, e *core.Event) { e.Seq = uint64(e.Bytes()[2]); env.Up(e) },
	} {
		def := core.Define(core.Definition{Name: "probe", Up: []core.Kind{core.Cast}}, struct{}{},
			func(env *core.Env, _ struct{}) (core.Layer, error) { return &upLayer{env, up}, nil })
		r := &recorder{TB: t}
		layertest.New(r, def, layertest.Config{}).Up(layertest.Event{Kind: core.Cast, Data: []byte("hello")})
		r.cleanup()
		assert.Contains(t, r.failure, want)
		assert.Equal(t, want == "", r.failure == "", r.failure)
	}
}
