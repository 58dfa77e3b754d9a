package core

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A ViewID is the same at all who install a view, and names no other view.
type ViewID struct {
	// Epoch grows with each regular view that a member installs. A transitional
	// view has the epoch of the regular view that follows it.
	Epoch uint64
	// Tag is unique on its own, and stands for the view on the wire.
	Tag uint64
}

// Derive returns the id of the view made of those members of id that come from
// the view with the tag origin.
func (id ViewID) Derive(origin uint64) ViewID {
	return ViewID{Epoch: id.Epoch, Tag: scramble(scramble(id.Tag) + origin)}
}

// scramble is a bijection that spreads every bit over the word.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// String returns EPOCH.TAG, with the tag in hexadecimal.
func (id ViewID) String() string { return fmt.Sprintf("%d.%x", id.Epoch, id.Tag) }

// MarshalText returns the form of [ViewID.String].
func (id ViewID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads the form of [ViewID.String].
func (id *ViewID) UnmarshalText(text []byte) error {
	left, right, _ := strings.Cut(string(text), ".")
	epoch, epochErr := strconv.ParseUint(left, 10, 64)
	tag, tagErr := strconv.ParseUint(right, 16, 64)
	if epochErr != nil || tagErr != nil {
		return fmt.Errorf("view id %q is not of the form EPOCH.TAG", text)
	}
	*id = ViewID{Epoch: epoch, Tag: tag}
	return nil
}

// A View is the membership that a member has installed; Amir calls it a
// configuration. It is the body of [ViewChange], and is never modified.
type View struct {
	ID ViewID `json:"id"`
	// Members are sorted by name. A member's index here is its rank.
	Members []Member `json:"members"`
	// Transitional marks the view between two regular ones. It has the members
	// that move on together, and in it they deliver the messages that the old
	// regular view can no longer guarantee.
	Transitional bool `json:"transitional,omitempty"`
	// Reason says why this member left the view before. It is for people, and
	// differs between members.
	Reason string `json:"reason,omitempty"`
}

// EventKind returns [ViewChange].
func (*View) EventKind() Kind { return ViewChange }

// Rank returns the index of m in the view, or -1.
func (v *View) Rank(m Member) int { return slices.Index(v.Members, m) }

// Has reports whether m is in the view.
func (v *View) Has(m Member) bool { return v.Rank(m) >= 0 }

// Others returns the members but self, in a new slice.
func (v *View) Others(self Member) []Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m Member) bool { return m == self })
}

// Subset returns the members whose ranks are in the set.
func (v *View) Subset(ranks RankSet) []Member {
	members := make([]Member, 0, ranks.Len())
	for rank := range ranks.All() {
		members = append(members, v.Members[rank])
	}
	return members
}

// String lists the members' names.
func (v *View) String() string {
	names := "{" + strings.Join(Names(v.Members), ", ") + "}"
	if v.Transitional {
		return "transitional " + names
	}
	return names
}
