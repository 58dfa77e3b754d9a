package enrvs

import (
	"fmt"
	"slices"

	"github.com/stackrun/stackrun/core"
)

// A structure has, for each rank, its subview and its sv-set. Both are empty for a member that is gone, or not yet placed.
type structure struct {
	subviews, svsets []core.RankSet
	number           uint64
}

func newStructure(size int) structure {
	return structure{subviews: make([]core.RankSet, size), svsets: make([]core.RankSet, size)}
}

func ranks(view *core.View, members []core.Member) (set core.RankSet) {
	for _, m := range members {
		if rank := view.Rank(m); rank >= 0 {
			set = set.With(rank)
		}
	}
	return set
}

func (s *structure) around(rank int, reach Reach) core.RankSet {
	if reach == Subview {
		return s.subviews[rank]
	}
	return s.svsets[rank]
}

func (s *structure) restrict(to core.RankSet) {
	for rank := range s.subviews {
		if s.subviews[rank], s.svsets[rank] = s.subviews[rank]&to, s.svsets[rank]&to; !to.Has(rank) {
			s.subviews[rank], s.svsets[rank] = 0, 0
		}
	}
}

// A change merges those sets, or all that can merge if it lists none.
type change struct {
	subviews bool
	sets     []core.RankSet
}

// merge reports whether the change had an effect.
func (s *structure) merge(c change) bool {
	level, union := s.svsets, core.RankSet(0)
	if c.subviews {
		level = s.subviews
	}
	before := slices.Clone(level)
	for _, set := range c.sets {
		if union |= set; !slices.Contains(level, set) {
			return false
		}
	}
	switch {
	case len(c.sets) == 0 && c.subviews:
		copy(level, s.svsets)
	case len(c.sets) == 0:
		union = core.FirstRanks(len(level))
	case c.subviews && !slices.ContainsFunc(s.svsets, func(svset core.RankSet) bool { return union&^svset == 0 }):
		return false
	}
	for rank := range union.All() {
		level[rank] = union
	}
	return !slices.Equal(before, level)
}

// id holds for as long as that set is unchanged, within one regular view.
func id(regular *core.View, set core.RankSet) string {
	return fmt.Sprintf("%d-%x", regular.ID.Epoch, uint64(set))
}

func (s *structure) describe(regular, view *core.View) *EView {
	groups := func(level []core.RankSet) (list []Group) {
		for rank, set := range level {
			if set != 0 && set&core.FirstRanks(rank) == 0 {
				list = append(list, Group{ID: id(regular, set), Members: regular.Subset(set)})
			}
		}
		return list
	}
	return &EView{View: view, Number: s.number, Subviews: groups(s.subviews), SVSets: groups(s.svsets)}
}
