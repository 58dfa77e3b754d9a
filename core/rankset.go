package core

import (
	"iter"
	"math/bits"
)

// A RankSet is a set of ranks in one view, a bit for each.
type RankSet uint64

// FirstRanks returns the set of the ranks below n.
func FirstRanks(n int) RankSet { return 1<<n - 1 }

// With returns the set with rank added.
func (s RankSet) With(rank int) RankSet { return s | 1<<rank }

// Has reports whether rank is in the set.
func (s RankSet) Has(rank int) bool { return s&(1<<rank) != 0 }

// Len counts the ranks.
func (s RankSet) Len() int { return bits.OnesCount64(uint64(s)) }

// All yields the ranks in increasing order.
func (s RankSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0 && yield(bits.TrailingZeros64(uint64(s))); s &= s - 1 {
		}
	}
}
