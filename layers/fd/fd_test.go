package fd_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/fd"
	"github.com/stackrun/stackrun/layertest"
)

type link struct{ a, b *layertest.Kit }

func (l link) run(d time.Duration, connected bool) {
	const step = 25 * time.Millisecond
	for ; d > 0; d -= step {
		l.a.Advance(step)
		l.b.Advance(step)
		if ab, ba := l.a.Transit(), l.b.Transit(); connected {
			l.a.Up(ba...)
			l.b.Up(ab...)
		}
	}
}

// survives reports whether a keeps b through a silence.
func (l link) survives(silence time.Duration) bool {
	l.a.TakeUp()
	l.run(silence, false)
	l.run(300*time.Millisecond, true)
	return len(l.a.TakeUp(core.Reach)) == 0
}

func TestTheTimeoutGrowsAfterAFalseSuspicionAndComesBackDown(t *testing.T) {
	l := link{layertest.New(t, fd.Layer, layertest.Config{}), layertest.New(t, fd.Layer, layertest.Config{Name: "b"})}
	l.a.Up(layertest.Event{Body: &core.PeerList{Members: []core.Member{l.b.Self()}}})
	l.b.Up(layertest.Event{Body: &core.PeerList{Members: []core.Member{l.a.Self()}}})
	l.run(300*time.Millisecond, true)
	assert.Equal(t, []layertest.Event{{Kind: core.Reach, Body: &core.ReachSet{Members: []core.Member{l.b.Self()}, Reason: "b is reachable"}}},
		l.a.TakeUp(core.Reach))

	assert.True(t, l.survives(300*time.Millisecond))
	assert.False(t, l.survives(700*time.Millisecond))
	assert.True(t, l.survives(700*time.Millisecond), "the timeout has doubled")
	l.run(30*time.Second, true)
	assert.False(t, l.survives(700*time.Millisecond), "the timeout is back at its default")
}
