package com_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/com"
	"github.com/stackrun/stackrun/layertest"
)

func TestEveryDamagedDatagramIsCountedAndDropped(t *testing.T) {
	k := layertest.New(t, com.Layer, layertest.Config{})
	k.Down(layertest.Event{Kind: core.Datagram, Data: []byte("hello")})
	sound := k.Transit()[0]
	for i := range sound.Data {
		flipped := slices.Clone(sound.Data)
		flipped[i] ^= 4
		k.Up(layertest.Event{Kind: core.Datagram, Data: flipped}, layertest.Event{Kind: core.Datagram, Data: sound.Data[:i]})
	}
	assert.Empty(t, k.TakeUp())
	assert.EqualValues(t, 2*len(sound.Data), k.Metric("malformed")+k.Metric("foreign"))
	k.Up(sound)
	assert.Equal(t, []string{"hello"}, layertest.Texts(k.TakeUp()))
}
