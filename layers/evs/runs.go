package evs

import (
	"cmp"
	"slices"
)

// A run is the numbers from first to last, both included.
type run struct{ first, last uint64 }

// runs is a set of numbers: sorted runs that do not touch.
type runs []run

// extend adds a run that begins no earlier than those in the set.
func (rs runs) extend(r run) runs {
	if n := len(rs); n > 0 && r.first <= rs[n-1].last+1 {
		rs[n-1].last = max(rs[n-1].last, r.last)
		return rs
	}
	return append(rs, r)
}

func (rs runs) union(other runs) runs {
	all := slices.Concat(rs, other)
	slices.SortFunc(all, func(a, b run) int { return cmp.Compare(a.first, b.first) })
	var union runs
	for _, r := range all {
		union = union.extend(r)
	}
	return union
}

func (rs runs) minus(other runs) runs {
	var rest runs
	for _, r := range rs {
		for len(other) > 0 && other[0].last < r.first {
			other = other[1:]
		}
		for _, cut := range other {
			if cut.first > r.last {
				break
			}
			if cut.first > r.first {
				rest = append(rest, run{r.first, cut.first - 1})
			}
			r.first = cut.last + 1
		}
		if r.first <= r.last {
			rest = append(rest, r)
		}
	}
	return rest
}

func (rs runs) has(n uint64) bool {
	i, _ := slices.BinarySearchFunc(rs, n, func(r run, n uint64) int { return cmp.Compare(r.last, n) })
	return i < len(rs) && rs[i].first <= n
}

func (rs runs) size() uint64 {
	var size uint64
	for _, r := range rs {
		size += r.last - r.first + 1
	}
	return size
}
