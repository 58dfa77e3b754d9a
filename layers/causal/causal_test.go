package causal_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/causal"
	"github.com/stackrun/stackrun/layertest"
)

func TestAnAnswerWaitsForItsQuestion(t *testing.T) {
	member := func(name string) *layertest.Kit {
		k := layertest.New(t, causal.Layer, layertest.Config{Name: name})
		k.Up(layertest.Event{Body: layertest.View(2, "a", "b", "c")})
		return k
	}
	a, b, c := member("a"), member("b"), member("c")
	a.Down(layertest.Event{Kind: core.Cast, Data: []byte("question")})
	question := a.Transit()
	b.Up(question...)
	b.Down(layertest.Event{Kind: core.Cast, Data: []byte("answer")})
	c.Up(b.Transit()...)
	assert.Empty(t, c.TakeUp(core.Cast))
	c.Up(question...)
	assert.Equal(t, []string{"question", "answer"}, layertest.Texts(c.TakeUp(core.Cast)))
}
