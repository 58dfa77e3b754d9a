//go:build linux

package process

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/internal/netns"
)

// A rig is a cluster with each member in a network namespace of its own.
type rig struct {
	*cluster
	net *netns.Network
}

func newNetwork(t testing.TB, size int) *netns.Network {
	if err := netns.Available(); err != nil {
		require.Empty(t, os.Getenv("STACKRUN_REQUIRE_RIG"), err)
		t.Skip("skipping the tests in network namespaces: ", err)
	}
	network, err := netns.New(size, false)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, network.Close()) })
	return network
}

func newRig(t *testing.T, stack string, size int, ipv6 bool, flags ...string) *rig {
	r := &rig{net: newNetwork(t, size)}
	r.cluster = newCluster(t, stack, size, flags...)
	r.wrap = r.net.Prefix
	for i := range size {
		if r.addresses[i] = netns.IPv4(i) + ":7000"; ipv6 {
			r.addresses[i] = "[" + netns.IPv6(i) + "]:7000"
		}
	}
	r.startAll()
	return r
}

func (r *rig) rule(i int, chain, rule string) { require.NoError(r.t, r.net.Rule(i, chain, rule)) }

func (r *rig) cut(from, to int) { r.rule(to, "input", "ip saddr "+netns.IPv4(from)+" drop") }

func (r *rig) heal() {
	require.NoError(r.t, r.net.Heal())
	r.converge(r.members...)
}

func (r *rig) views() (sum int) {
	for _, m := range r.members {
		sum += m.now().views
	}
	return sum
}

// with returns a descriptor that is a built-in one with a layer after another.
func with(t testing.TB, stack, after, layer string) string {
	text := strings.Replace(stackrun(t, "", "stacks", stack).out, "  - "+after+"\n", "  - "+after+"\n  - "+layer+"\n", 1)
	path := t.TempDir() + "/stack.yaml"
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// roomy keeps a busy machine from causing the view changes that a test forbids.
var roomy = []string{"--set", "fd.timeout=1s"}

func TestRigPartitionUnderLoss(t *testing.T) {
	t.Parallel()
	r := newRig(t, "total", 4, false)
	for i := range r.members {
		r.rule(i, "input", "meta l4proto udp numgen random mod 100 < 5 drop")
	}
	r.flood(3000, 5*ms).progress(200, r.members...)
	require.NoError(t, r.net.Partition(0, 1))
	r.converge(r.members[:2]...)
	r.converge(r.members[2:]...)
	r.progress(100, r.members...)
	r.heal()
	r.progress(100, r.members...)
	r.finish()
}

func TestRigN1OneLinkIsCut(t *testing.T) {
	t.Parallel()
	r := newRig(t, "total", 3, false, roomy...)
	r.flood(100, 5*ms)
	r.cut(0, 2)
	r.cut(2, 0)
	await(t, "a pair and a member alone", func() bool {
		a, b, c := r.members[0].now(), r.members[1].now(), r.members[2].now()
		return len(a.view)+len(b.view)+len(c.view) == 5 && (a.viewID == b.viewID || b.viewID == c.viewID)
	})
	views := r.views()
	r.progress(1500, r.members[1])
	assert.Equal(t, views, r.views())
	r.heal()
	r.finish()
}

func TestRigN1AndN2WithRelay(t *testing.T) {
	t.Parallel()
	r := newRig(t, with(t, "total", "discovery", "relay"), 4, false, roomy...)
	views := r.views()
	r.flood(100, 5*ms)
	r.cut(0, 2)
	r.cut(2, 0)
	r.cut(1, 3)
	r.progress(700, r.members...)
	assert.Equal(t, views, r.views())
	r.finish()
}

func TestRigN4OnlySmallDatagramsArrive(t *testing.T) {
	t.Parallel()
	r := newRig(t, "total", 3, false)
	r.flood(3000, 20*ms)
	r.rule(2, "input", "udp length > 1400 drop")
	r.converge(r.members[:2]...)
	r.progress(100, r.members[:2]...)
	assert.True(t, slices.ContainsFunc(r.members, func(m *member) bool { return strings.Contains(m.log.String(), "check the MTU") }))
	r.heal()
	r.finish()
}

func everySize(t *testing.T, stack string, flags ...string) {
	const sizes = 3*1500 + 1
	for _, ipv6 := range []bool{false, true} {
		r := newRig(t, stack, 2, ipv6, flags...)
		r.rule(1, "early", "udp length > 1460 counter name seen")
		r.rule(1, "early", "ip frag-off & 0x3fff != 0 counter name seen")
		r.rule(1, "early", "exthdr frag exists counter name seen")
		for size := range sizes {
			r.members[0].say(`{"op":"cast","data":"` + strings.Repeat("x", size) + `"}`)
		}
		await(t, "every size", func() bool { return r.members[1].now().messages == sizes })
		r.finish()
		printed, err := os.ReadFile(r.files[1])
		require.NoError(t, err)
		assert.Equal(t, sizes*(sizes-1)/2, strings.Count(string(printed), "x"))
		counter, err := exec.Command("ip", append(r.net.Prefix(1)[1:], "nft", "list", "counters")...).Output()
		require.NoError(t, err)
		assert.Contains(t, string(counter), "packets 0 ", "no datagram exceeds the MTU")
	}
}

func TestRigN7EveryPayloadSize(t *testing.T) { everySize(t, "total") }

func TestRigN8EachSendToOnePeerFails(t *testing.T) {
	t.Parallel()
	r := newRig(t, "total", 3, false, roomy...)
	r.flood(100, 20*ms)
	r.rule(0, "output", "ip daddr "+netns.IPv4(2)+" drop") // which fails the call with EPERM
	await(t, "a pair", func() bool { return len(r.members[1].now().view) == 2 })
	assert.Less(t, cpuShare(t, r.members[0]), 0.15)
	r.progress(50, r.members...)
	log := r.members[0].log.String()
	assert.Equal(t, 1, strings.Count(log, "cannot send"), log)
	assert.LessOrEqual(t, strings.Count(log, "\n"), 3, log)
	r.heal()
	r.finish()
}
