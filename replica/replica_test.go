package replica_test

import (
	"bytes"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/replica"
	"github.com/stackrun/stackrun/sim"
	"github.com/stackrun/stackrun/stacks"
)

// A tape is a machine that keeps all that it is given.
type tape struct{ bytes []byte }

func (t *tape) Apply(action []byte) []byte { t.bytes = append(t.bytes, action...); return nil }

func (t *tape) Snapshot(w io.Writer) error { _, err := w.Write(t.bytes); return err }

func (t *tape) Restore(r io.Reader) (err error) { t.bytes, err = io.ReadAll(r); return err }

func TestS6TheDonorDiesDuringATransfer(t *testing.T) {
	stack, err := stacks.Load("replicated", "repl.compact=64KiB")
	require.NoError(t, err)
	stack, err = replica.Configure(stack, "a", "b", "c")
	require.NoError(t, err)
	tapes, engines := map[string]*tape{}, map[string]*replica.Engine{}
	g, err := sim.New(sim.Config{Stack: stack, Names: sim.Names(3), NewApp: func(m *sim.Member) sim.App {
		tapes[m.Name()] = &tape{}
		engines[m.Name()] = replica.NewEngine(m, m.ID(), tapes[m.Name()])
		return engines[m.Name()]
	}})
	require.NoError(t, err)
	ordered := 0
	write := func(data []byte) {
		before := ordered
		require.NoError(t, engines["b"].Submit(data, false, func(_ replica.Outcome, err error) { require.NoError(t, err); ordered++ }))
		require.True(t, g.RunUntil(2*time.Second, func() bool { return ordered > before }))
	}
	g.Run(time.Second)
	for i := range 40 {
		write(bytes.Repeat([]byte{byte(i)}, 100_000))
	}

	g.Run(time.Second)
	joiner, err := g.Add(sim.Host{Name: "d", Seeds: []string{"a"}})
	require.NoError(t, err)
	g.Do(sim.Step{Op: sim.Degrade, To: []string{"d"}, Link: sim.Link{Delay: 5 * time.Millisecond}})
	require.True(t, g.RunUntil(5*time.Second, func() bool { return engines["d"].Status().Behind > 0 }))
	write([]byte("the others go on"))
	require.True(t, g.RunUntil(5*time.Second, func() bool { return joiner.Metric("com", "bytes_received") > 1<<20 }))
	require.Contains(t, engines["d"].Status().Reason, "catching up from a")
	g.Crash("a")
	require.True(t, g.RunUntil(10*time.Second, func() bool { return len(tapes["d"].bytes) > 0 }))
	assert.GreaterOrEqual(t, len(tapes["d"].bytes), 4_000_000, "never half a state")
	require.NoError(t, g.Settle(sim.DefaultWithin))
	assert.True(t, bytes.Equal(tapes["b"].bytes, tapes["d"].bytes))
}
