package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/layertest"
)

func TestABurstPassesAndThenTheApplicationWaits(t *testing.T) {
	k := layertest.New(t, Layer, layertest.Config{Options: map[string]string{"rate": "10", "burst": "3"}})
	k.Cast("1", "2")
	assert.False(t, k.Throttled())
	k.Cast("3")
	k.Advance(99 * time.Millisecond)
	assert.True(t, k.Throttled())
	k.Advance(time.Millisecond)
	assert.False(t, k.Throttled())
	assert.Len(t, k.TakeDown(), 3)
}
