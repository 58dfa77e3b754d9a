// Package golden has what version 1 of the wire looked like, which every later release must still read.
package golden

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/groups"
	"github.com/stackrun/stackrun/spec"
	"github.com/stackrun/stackrun/stacks"
)

var record = flag.Bool("record", false, "write the recordings that are missing; one that exists is never replaced")

// A recording is all that a sent to b, and the story that b's application made of it.
type recording struct {
	Descriptor string     `json:"descriptor"`
	Story      []string   `json:"story"`
	Datagrams  []datagram `json:"datagrams"`
}

type datagram struct {
	Tick  int    `json:"tick"`
	Bytes []byte `json:"bytes"`
}

const tick, ticks = time.Millisecond, 700

// A member has fixed chance, a key, and a disk that is done by the next turn.
type member struct {
	*core.Stack
	sent   [][]byte
	story  []string
	synced []func()
}

var addresses = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:2")}

func (m *member) Transmit(_ netip.AddrPort, bytes []byte) {
	m.sent = append(m.sent, append([]byte{}, bytes...))
}

func (m *member) Deliver(got *core.Message) {
	m.story = append(m.story, fmt.Sprintf("%s: %d bytes, sum %x, direct %t, safe %t", got.ID, len(got.Data), spec.Checksum(got.Data), got.Direct, got.Safe))
}

func (m *member) Notify(body core.Body) {
	if view, ok := body.(*core.View); ok {
		m.story = append(m.story, view.String())
	} else if f := core.FactOf(body); f.Kind != "" {
		m.story = append(m.story, fmt.Sprint(f.Kind, f.Names, f.Subviews, f.Weights))
	}
}

func (*member) Watch(string, func([]byte, error)) ([]byte, error) {
	return []byte(strings.Repeat("5", 64)), nil
}

type journal struct {
	member *member
	store  *core.Store
}

func (m *member) Open(_ string, store *core.Store) (core.Journal, [][]byte, error) {
	return journal{m, store}, nil, nil
}

func (journal) Append([]byte) {}

func (journal) Replace([][]byte) {}

func (j journal) Sync(mark uint64) {
	j.member.synced = append(j.member.synced, func() { j.store.Synced(mark) })
}

func start(t *testing.T, descriptor string, index int) *member {
	stack, err := stacks.Parse("golden", []byte(descriptor))
	require.NoError(t, err)
	m, self := &member{}, core.NewMember(string(rune('a'+index)), uint64(index+1))
	m.Stack, err = core.NewStack(core.StackConfig{Self: self, Group: "golden", Parts: stack.Layers, Host: m, Disk: m, Secrets: m, Seed: [32]byte{byte(index)}})
	require.NoError(t, err)
	m.Inform(&core.SeedList{Listen: addresses[index], Seeds: []core.Seed{{Name: "other", Addrs: addresses[1-index : 2-index]}}})
	return m
}

// turn returns what the member sent.
func (m *member) turn(at int, from netip.AddrPort, datagrams [][]byte, requests func()) (sent [][]byte) {
	m.SetTime(time.Duration(at) * tick)
	synced := m.synced
	m.synced = nil
	for _, done := range synced {
		done()
	}
	for _, bytes := range datagrams {
		m.Receive(from, bytes)
	}
	requests()
	m.EndTurn()
	sent, m.sent = m.sent, nil
	return sent
}

// listen is b's part of the play.
func (m *member) listen(t *testing.T, at int, datagrams [][]byte) [][]byte {
	return m.turn(at, addresses[0], datagrams, func() {
		if at == 200 && m.Gives().Has(core.ProcessGroups) {
			_, err := m.Submit(&core.Outgoing{Scope: &groups.Join{Group: "g"}})
			require.NoError(t, err)
		}
	})
}

// speak is a's.
func (m *member) speak(t *testing.T, at int) {
	if at == 550 {
		m.Request(core.Leave)
	}
	if at != 250 {
		return
	}
	messages := []core.Outgoing{
		{Data: []byte("one")}, {}, {Data: []byte("safe"), Safe: m.Gives().Has(core.SafeDelivery)},
		{Data: []byte("direct"), To: core.NewMember("b", 2)}, {Data: []byte(strings.Repeat("large", min(600, m.MaxMessage()/5)))},
		{Data: []byte("traced"), Span: &core.SpanContext{TraceID: [16]byte{1}, SpanID: [8]byte{2}}},
	}
	if m.Gives().Has(core.ProcessGroups) {
		messages = append(messages, core.Outgoing{Scope: &groups.Join{Client: "x", Group: "g"}}, core.Outgoing{Data: []byte("to g"), Scope: &groups.To{Groups: []string{"g"}}})
	}
	for _, out := range messages {
		_, err := m.Submit(&out)
		require.NoError(t, err)
	}
}

// play loses one full datagram, so that the recording has a repair too.
func play(t *testing.T, descriptor string) *recording {
	r, a, b := &recording{Descriptor: descriptor}, start(t, descriptor, 0), start(t, descriptor, 1)
	var toA, toB [][]byte
	lost := false
	for at := range ticks {
		var arrived [][]byte
		for _, bytes := range toB {
			if at > 250 && len(bytes) > 1400 && !lost {
				lost = true
				continue
			}
			arrived, r.Datagrams = append(arrived, bytes), append(r.Datagrams, datagram{at, bytes})
		}
		toB, toA = a.turn(at, addresses[1], toA, func() { a.speak(t, at) }), b.listen(t, at, arrived)
	}
	r.Story = b.story
	return r
}

func TestVersion1OfTheWireIsStillRead(t *testing.T) {
	descriptors := map[string]string{"encrypted": "layers: [com, crypt, discovery, relay, pack, nak, ring, fd, mbrship, evs, frag]"}
	for _, name := range stacks.Names() {
		text, _ := stacks.Text(name)
		descriptors[name] = string(text)
	}
	for name, descriptor := range descriptors {
		t.Run(name, func(t *testing.T) {
			path := "testdata/wire-v1/" + name + ".json"
			text, err := os.ReadFile(path)
			if os.IsNotExist(err) && *record {
				text, _ = json.MarshalIndent(play(t, descriptor), "", "") // a recording always encodes
				err = os.WriteFile(path, append(text, '\n'), 0o666)
			}
			require.NoError(t, err)
			var r recording
			require.NoError(t, json.Unmarshal(text, &r))
			require.Contains(t, strings.Join(r.Story, "\n"), "a#1/6: 6 bytes")
			b, byTick := start(t, r.Descriptor, 1), map[int][][]byte{}
			for _, d := range r.Datagrams {
				byTick[d.Tick] = append(byTick[d.Tick], d.Bytes)
			}
			for at := range ticks {
				b.listen(t, at, byTick[at])
			}
			assert.Equal(t, r.Story, b.story)
		})
	}
}
