package core_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
)

func TestEventsThatShareBytesNeverDisturbEachOther(t *testing.T) {
	inLayer(t, func(env *core.Env) {
		random := rand.New(rand.NewPCG(1, 1))
		events, models := []*core.Event{env.New(core.Cast)}, [][]byte{nil}
		for step := range 5000 {
			i := random.IntN(len(events))
			e, some, cut := events[i], bytes.Repeat([]byte{byte(step)}, random.IntN(150)), random.IntN(len(models[i])+1)
			switch op := random.IntN(7); {
			case op == 0:
				copy(e.Push(len(some)), some)
				models[i] = slices.Concat(some, models[i])
			case op == 1:
				e.Append(some)
				models[i] = slices.Concat(models[i], some)
			case op == 2:
				e.Truncate(cut)
				models[i] = models[i][:cut]
			case op == 3:
				copy(e.Mutable(), some)
				models[i] = slices.Clone(models[i])
				copy(models[i], some)
			case len(events) == 8:
				e.Free()
				events, models = slices.Delete(events, i, i+1), slices.Delete(models, i, i+1)
			case op == 4:
				events, models = append(events, e.Split(cut)), append(models, models[i][:cut])
				models[i] = models[i][cut:]
			default:
				events, models = append(events, e.Clone()), append(models, models[i])
			}
			for i, e := range events {
				require.Equal(t, string(models[i]), string(e.Bytes()), "step %d", step)
			}
		}
		for _, e := range events {
			e.Free()
		}
	})
}

func TestAShortHeaderDamagesTheEventAndNeverPanics(t *testing.T) {
	inLayer(t, func(env *core.Env) {
		whole, member := env.New(core.Cast), core.NewMember("b", 7)
		whole.AppendUvarint(1 << 40)
		whole.AppendMember(member)
		for size := range whole.Len() + 1 {
			e := whole.Clone()
			e.Truncate(size)
			number, got := e.PopUvarint(), e.PopMember()
			if assert.Equal(t, size < whole.Len(), e.Damaged()); !e.Damaged() {
				assert.EqualValues(t, 1<<40, number)
				assert.Equal(t, member, got)
			}
			e.Free()
		}
		whole.Free()
	})
}

func TestAWindowKnowsItsLineAndGaps(t *testing.T) {
	inLayer(t, func(env *core.Env) {
		var w core.Window
		for _, seq := range []uint64{1, 2, 5, 40} {
			assert.True(t, w.Put(seq, env.New(core.Cast)))
		}
		assert.False(t, w.Put(5, env.New(core.Cast)))
		assert.EqualValues(t, 2, w.Line())
		assert.Equal(t, []core.Gap{{First: 3, Count: 2}, {First: 6, Count: 34}, {First: 41, Count: 2}}, slices.Collect(w.Gaps(42)))
		w.Drop(4)
		assert.EqualValues(t, 5, w.Line())
		w.Clear()
	})
}
