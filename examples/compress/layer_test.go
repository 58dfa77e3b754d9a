package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/layertest"
)

func TestLargeMessagesShrinkAndComeBackWhole(t *testing.T) {
	k, texts := layertest.New(t, Layer, layertest.Config{}), []string{strings.Repeat("again ", 200), "small"}
	k.Cast(texts...)
	sent := k.Transit()
	assert.Less(t, len(sent[0].Data), 100)
	k.Up(sent...)
	assert.Equal(t, texts, layertest.Texts(k.TakeUp()))
}

func TestWhatInflatesPastTheLimitIsDropped(t *testing.T) {
	sender, k := layertest.New(t, Layer, layertest.Config{Room: 60_000}), layertest.New(t, Layer, layertest.Config{})
	sender.Cast(strings.Repeat("x", 50_000))
	k.Up(sender.Transit()...)
	assert.Empty(t, k.TakeUp())
}
