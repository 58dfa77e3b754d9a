package groups

import (
	"cmp"
	"strings"

	"github.com/stackrun/stackrun/core"
)

var (
	kindView    = core.NewKind[View]("groups.view")
	kindLeft    = core.NewKind[Left]("groups.left")
	kindRefused = core.NewKind[Refused]("groups.refused")
)

// A Process is what can be in a group: a client of a member, or without a Client the member itself.
type Process struct {
	Member core.Member `json:"member"`
	Client string      `json:"client,omitempty"`
}

// String returns CLIENT@MEMBER, or the member's name alone.
func (p Process) String() string {
	if p.Client == "" {
		return p.Member.Name()
	}
	return p.Client + "@" + p.Member.Name()
}

func (p Process) compare(other Process) int {
	return cmp.Or(p.Member.Compare(other.Member), strings.Compare(p.Client, other.Client))
}

// A View is a note with the membership of one group, for a member that has a process in it.
// A join or a leave gives a regular view. A change of the members' view gives each group a transitional and a regular one.
type View struct {
	Group        string      `json:"group"`
	ID           core.ViewID `json:"id"`
	Members      []Process   `json:"members"`
	Transitional bool        `json:"transitional,omitempty"`
	// Receivers are the clients here that are in the group.
	Receivers []string `json:"receivers"`
}

// Left is a note that answers a [Leave]. One for all groups gets one for each, and then one without a Group.
type Left struct {
	Client string `json:"client,omitempty"`
	Group  string `json:"group,omitempty"`
}

// Refused is a note that answers a [Join] beyond [MaxMemberships].
type Refused struct {
	Client string `json:"client,omitempty"`
	Group  string `json:"group"`
	Reason string `json:"reason"`
}

// EventKind implements [core.Body].
func (*View) EventKind() core.Kind { return kindView }

// EventKind implements [core.Body].
func (*Left) EventKind() core.Kind { return kindLeft }

// EventKind implements [core.Body].
func (*Refused) EventKind() core.Kind { return kindRefused }

// Fact implements [core.Witness].
func (v *View) Fact() core.Fact {
	f := core.Fact{Kind: core.GroupView, Group: v.Group, Number: v.ID.Epoch, Tag: v.ID.Tag, Transitional: v.Transitional}
	for _, p := range v.Members {
		f.Names, f.Clients = append(f.Names, p.Member.Name()), append(f.Clients, p.Client)
	}
	return f
}

// Fact implements [core.Witness].
func (l *Left) Fact() core.Fact {
	return core.Fact{Kind: core.GroupLeft, Group: l.Group, Clients: []string{l.Client}}
}
