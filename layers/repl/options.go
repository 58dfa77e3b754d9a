package repl

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stackrun/stackrun/core"
)

type options struct {
	Servers    []string          `option:"servers" help:"The first set of servers, all of which must meet once. By default it is this member and all its seeds."`
	Quorum     string            `option:"quorum" oneof:"dynamic majority monarchy" try:"majority" help:"What makes a primary: a majority of the last primary, a majority of all servers, or the monarch."`
	MinSize    int               `option:"min_size" min:"1" max:"64" try:"1 3" help:"The fewest servers in a primary under the dynamic quorum, unless there are fewer in all."`
	Weights    map[string]uint32 `option:"weights" help:"The servers' votes, by name. A server that is not listed has one."`
	Monarch    string            `option:"monarch" help:"The server whose component is primary under monarchy."`
	Durability string            `option:"durability" oneof:"majority local" try:"local" help:"Where an action's place must be on disk before it is delivered: at a majority of the primary, or at this server."`
	MaxRed     core.Size         `option:"max_red" min:"1KiB" max:"1GiB" help:"The bytes of actions not yet ordered at which a server outside a primary refuses more."`
	Compact    core.Size         `option:"compact" min:"1KiB" max:"1GiB" try:"2KiB 64KiB" help:"The log is replaced by a snapshot when it grows by this much, or by the last snapshot's size if that is more."`
	MaxLag     int               `option:"max_lag" min:"1" max:"10000000" try:"4 100" help:"A server that is more actions behind catches up on its own, while the others go on."`
	Snapshots  bool              `option:"snapshots" help:"Whether the application supplies snapshots. Without them, old actions are simply forgotten."`
}

var defaults = options{Quorum: dynamic, MinSize: 2, Durability: "majority", MaxRed: 64 * core.MiB, Compact: 32 * core.MiB, MaxLag: 50_000}

const (
	dynamic  = "dynamic"
	majority = "majority"
	monarchy = "monarchy"
)

func (o *options) Validate() error {
	wrong := func(option string, err error) error { return &core.OptionError{Option: option, Err: err} }
	if len(o.Servers) > core.MaxMembers {
		return wrong("servers", fmt.Errorf("there are %d; the limit is %d", len(o.Servers), core.MaxMembers))
	}
	for i, name := range o.Servers {
		if err := core.CheckName(name); err != nil {
			return wrong("servers", err)
		} else if slices.Contains(o.Servers[:i], name) {
			return wrong("servers", fmt.Errorf("%q is listed twice", name))
		}
	}
	if (o.Quorum == monarchy) != (o.Monarch != "") {
		return wrong("monarch", errors.New("the quorum monarchy needs it, and no other takes it"))
	}
	if len(o.Servers) > 0 && !slices.ContainsFunc(o.Servers, func(name string) bool { return o.weight(name) > 0 }) {
		return wrong("servers", errors.New("none of them has a vote"))
	}
	return nil
}

func (o *options) weight(name string) uint64 {
	weight, listed := o.Weights[name]
	switch {
	case o.Quorum == monarchy && name != o.Monarch:
		return 0
	case o.Quorum == monarchy || !listed:
		return 1
	default:
		return uint64(weight)
	}
}

// policy has the options on which all servers must agree.
func (o *options) policy() string {
	return fmt.Sprintf("quorum=%s min_size=%d weights=%v monarch=%s", o.Quorum, o.MinSize, o.Weights, o.Monarch)
}
