package relay_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/relay"
	"github.com/stackrun/stackrun/layertest"
)

func TestTheEndsOfAChainLearnOfEachOtherAndTalk(t *testing.T) {
	kits := map[string]*layertest.Kit{}
	for name, neighbours := range map[string][]string{"a": {"b"}, "b": {"a", "c"}, "c": {"b"}} {
		kits[name] = layertest.New(t, relay.Layer, layertest.Config{Name: name})
		kits[name].Up(layertest.Event{Body: &core.PeerList{Members: layertest.View(1, neighbours...).Members}})
	}
	run := func(steps int) {
		for range steps {
			for _, name := range []string{"a", "b", "c"} {
				kits[name].Advance(15 * time.Millisecond)
				for _, e := range kits[name].TakeDown() {
					kits[e.Peer.Name()].Up(layertest.Event{Kind: e.Kind, Peer: kits[name].Self(), Data: e.Data})
				}
			}
		}
	}
	run(10)
	lists := kits["a"].TakeUp(core.Peers)
	assert.Equal(t, &core.PeerList{Members: layertest.View(1, "b", "c").Members}, lists[len(lists)-1].Body)

	kits["a"].Down(layertest.Event{Kind: core.Datagram, Peer: kits["c"].Self(), Data: []byte("hi")})
	run(1)
	assert.Equal(t, []layertest.Event{{Kind: core.Datagram, Peer: kits["a"].Self(), Data: []byte("hi")}}, kits["c"].TakeUp(core.Datagram))
	assert.Empty(t, kits["b"].TakeUp(core.Datagram))
}
