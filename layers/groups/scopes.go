package groups

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/stackrun/stackrun/core"
)

const (
	// MaxAddressed is the most groups that one cast can go to.
	MaxAddressed = 64
	// MaxMemberships is the most that the processes of one member can have together.
	MaxMemberships = 1 << 16
)

var (
	kindScopeTo    = core.NewKind[To]("groups.to")
	kindScopeJoin  = core.NewKind[Join]("groups.join")
	kindScopeLeave = core.NewKind[Leave]("groups.leave")
)

// To is the scope of a cast to groups. The sender need not be in them.
type To struct {
	// Client is the sender, or empty for the member itself.
	Client string   `json:"client,omitempty"`
	Groups []string `json:"groups"`
	// Receivers is set at a delivery, to the clients here that are in one of the groups.
	Receivers []string `json:"receivers,omitempty"`
}

// Join is the scope of a cast that puts a process into a group. Its data is ignored, and a [View] is its answer.
type Join struct {
	Client string `json:"client,omitempty"`
	Group  string `json:"group"`
}

// Leave is like [Join], and [Left] is its answer. Without a Group it leaves all.
type Leave struct {
	Client string `json:"client,omitempty"`
	Group  string `json:"group,omitempty"`
}

func checkClient(name string) error {
	if strings.Contains(name, "@") {
		return fmt.Errorf("the client's name %.128q has an @", name)
	}
	return checkName("client", name)
}

func checkName(what, name string) error {
	if err := core.CheckName(name); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

func check(gives core.Properties, client string, groups ...string) error {
	switch {
	case !gives.Has(core.ProcessGroups):
		return errors.New("this stack has no process groups; use one with groups, such as transis")
	case len(groups) == 0 || len(groups) > MaxAddressed:
		return fmt.Errorf("a cast goes to 1 to %d groups, not %d", MaxAddressed, len(groups))
	}
	for _, group := range groups {
		if err := checkName("group", group); err != nil {
			return err
		}
	}
	if client != "" {
		return checkClient(client)
	}
	return nil
}

// Check implements [core.Checker].
func (s *To) Check(gives core.Properties) error { return check(gives, s.Client, s.Groups...) }

// Check implements [core.Checker].
func (s *Join) Check(gives core.Properties) error { return check(gives, s.Client, s.Group) }

// Check implements [core.Checker].
func (s *Leave) Check(gives core.Properties) error {
	return check(gives, s.Client, cmp.Or(s.Group, "all"))
}

// EventKind implements [core.Body].
func (*To) EventKind() core.Kind { return kindScopeTo }

// EventKind implements [core.Body].
func (*Join) EventKind() core.Kind { return kindScopeJoin }

// EventKind implements [core.Body].
func (*Leave) EventKind() core.Kind { return kindScopeLeave }

// Fact implements [core.Witness].
func (s *To) Fact() core.Fact {
	return core.Fact{Kind: core.Scoped, Text: "groups", Names: s.Groups, Clients: s.Receivers}
}

// Fact implements [core.Witness].
func (s *Join) Fact() core.Fact {
	return core.Fact{Kind: core.Scoped, Text: "join", Group: s.Group, Clients: []string{s.Client}}
}

// Fact implements [core.Witness].
func (s *Leave) Fact() core.Fact {
	return core.Fact{Kind: core.Scoped, Text: "leave", Group: s.Group, Clients: []string{s.Client}}
}

func drawScope(random *rand.Rand, _ *core.View) core.Body {
	group := func() string { return []string{"red", "green", "blue"}[random.IntN(3)] }
	switch client, n := []string{"", "x"}[random.IntN(2)], random.IntN(20); {
	case n < 4:
		return &Join{client, group()}
	case n == 4:
		return &Leave{client, []string{group(), group(), ""}[random.IntN(3)]}
	case n < 12:
		return &To{Client: client, Groups: []string{group()}}
	case n < 16:
		return &To{Client: client, Groups: []string{group(), group()}}
	default:
		return nil
	}
}
