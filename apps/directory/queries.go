package directory

import (
	"maps"
	"slices"
)

// A listing has only the columns and the rows that a capability sees.
type listing struct {
	Columns []string `json:"columns"`
	Rows    []listed `json:"rows"`
}

type listed struct {
	Name  string   `json:"name"`
	Masks []rights `json:"masks"`
}

// held keeps the items of the grant's columns.
func held[T any](g grant, items []T) []T {
	kept := []T{}
	for column, item := range items {
		if g.holds(column) {
			kept = append(kept, item)
		}
	}
	return kept
}

func (s *store) list(capability string) (listing, error) {
	g, err := s.open(capability, 0)
	if err != nil {
		return listing{}, err
	}
	l := listing{held(g, g.Columns), []listed{}}
	for _, name := range slices.Sorted(maps.Keys(g.Rows)) {
		if r, seen := g.find(name); seen {
			l.Rows = append(l.Rows, listed{name, held(g, r.Masks)})
		}
	}
	return l, nil
}

// findings have nil for each row that is not there.
type findings struct {
	Rows []*restriction `json:"rows"`
}

// lookUp restricts each capability of this service by its mask. Another service's can only come with the mask beside it.
func (s *store) lookUp(entries []entry) (findings, error) {
	found := findings{make([]*restriction, len(entries))}
	for i, e := range entries {
		g, err := s.open(e.Directory, 0)
		if err != nil {
			return found, err
		}
		r, _ := g.find(e.Name)
		if g.mask(r) == 0 {
			continue
		}
		found.Rows[i] = &restriction{r.Capability, g.mask(r)}
		if target, err := s.open(r.Capability, 0); err == nil {
			kept := target.rights & g.mask(r)
			found.Rows[i] = &restriction{target.mint(kept), kept}
		}
	}
	return found, nil
}
