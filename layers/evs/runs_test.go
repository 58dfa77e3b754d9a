package evs

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRunsAgreeWithBitSets(t *testing.T) {
	fromBits := func(bits uint32) (rs runs) {
		for n := range uint64(32) {
			if bits>>n&1 == 1 {
				rs = rs.extend(run{n, n})
			}
		}
		return rs
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		a, b, n := random.Uint32(), random.Uint32()&random.Uint32(), random.Uint64N(32)
		require.Equal(t, fromBits(a|b), fromBits(a).union(fromBits(b)))
		require.Equal(t, fromBits(a&^b), fromBits(a).minus(fromBits(b)))
		require.Equal(t, a>>n&1 == 1, fromBits(a).has(n))
	}
}
