package lines

import (
	"errors"
	"fmt"
	"strings"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/groups"
)

// GroupCast returns the cast that a client's join, leave or cast to groups comes to.
func (op *Op) GroupCast(client string) (out core.Outgoing, err error) {
	switch {
	case op.Op != "cast" && op.Op != "join" && op.Op != "leave":
		err = fmt.Errorf("unknown op %q; a client's ops are join, leave and cast", op.Op)
	case op.Op == "cast" && (len(op.Groups) == 0 || op.Group != "" || op.To != ""):
		err = errors.New(`a cast needs "groups", a list of names, and takes neither "group" nor "to"`)
	case op.Op == "cast":
		out.Scope, out.Safe = &groups.To{Client: client, Groups: op.Groups}, op.Service == Safe
		out.Data, err = op.Bytes()
	case op.Group == "" || op.Groups != nil:
		err = fmt.Errorf(`%s needs "group", one name`, op.Op)
	case op.Op == "join":
		out.Scope = &groups.Join{Client: client, Group: op.Group}
	default:
		out.Scope = &groups.Leave{Client: client, Group: op.Group}
	}
	return out, err
}

// GroupNote returns the line for a note of the layer groups, and the clients that it is for.
func GroupNote(note core.Body) (e Event, receivers []string) {
	switch n := note.(type) {
	case *groups.View:
		e = View(&core.View{ID: n.ID, Transitional: n.Transitional})
		for _, p := range n.Members {
			e.Members = append(e.Members, p.String())
		}
		e.Group = n.Group
		return e, n.Receivers
	case *groups.Left:
		return Event{Event: "left", Group: n.Group}, []string{n.Client}
	case *groups.Refused:
		return Event{Event: "error", Group: n.Group, Error: n.Reason}, []string{n.Client}
	default:
		return e, nil
	}
}

// groupFact undoes [GroupNote] for the member's own process. A client's name has no @.
func (e *Event) groupFact() (*core.Fact, error) {
	if e.Event == "left" {
		return &core.Fact{Kind: core.GroupLeft, Group: e.Group, Clients: []string{""}}, nil
	}
	var id core.ViewID
	err := id.UnmarshalText([]byte(e.ID))
	f := &core.Fact{Kind: core.GroupView, Group: e.Group, Number: id.Epoch, Tag: id.Tag, Transitional: e.Kind == "transitional"}
	for _, process := range e.Members {
		client, name, found := strings.Cut(process, "@")
		if !found {
			client, name = "", process
		}
		f.Clients, f.Names = append(f.Clients, client), append(f.Names, name)
	}
	return f, err
}
