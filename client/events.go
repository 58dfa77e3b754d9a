package client

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/internal/frames"
	"github.com/stackrun/stackrun/internal/lines"
	"github.com/stackrun/stackrun/layers/groups"
)

// EventKind says what an [Event] is.
type EventKind uint8

const (
	// MessageEvent is the delivery of a cast.
	MessageEvent EventKind = iota + 1
	// ViewEvent gives the members of a Group.
	ViewEvent
	// LeftEvent says that the client is no longer in a Group.
	LeftEvent
	// RefusedEvent says that the client could not join a Group, for the reason in Data.
	RefusedEvent
)

// An Event is one item of a client's stream.
type Event struct {
	Kind EventKind

	// These are set for a MessageEvent. Data is valid until the next event is asked for. Groups is shared: do not modify it.
	ID     core.MessageID
	From   string
	Groups []string
	Data   []byte
	Safe   bool

	// Group is set for the other kinds, and the rest for a ViewEvent.
	Group        string
	View         core.ViewID
	Members      []string
	Transitional bool
}

// A route is what messages from one sender to the same groups share.
type route struct {
	member core.Member
	from   string
	groups []string
}

type reader struct {
	in     frames.Reader
	routes map[string]*route
	err    error
}

// Buffered reports whether the next event has begun to arrive. A reader can flush its output when it has not.
func (c *Client) Buffered() bool { return c.in.Buffered() > 0 }

// Next waits for the next event. The error is [io.EOF] after [Client.Finish]. Any other, but that of ctx, says why the connection has ended.
func (c *Client) Next(ctx context.Context) (Event, error) {
	if c.err != nil {
		return Event{}, c.err
	}
	if !c.Buffered() && ctx.Done() != nil {
		if err := c.await(ctx); err != nil {
			return Event{}, err
		}
	}
	e, err := c.next()
	c.err = err
	return e, err
}

// await waits for the first byte of a frame, so that an interruption leaves the stream whole.
func (c *Client) await(ctx context.Context) error {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = c.conn.SetReadDeadline(time.Now()) // a closed conn shows at the read
		close(interrupted)
	})
	_, _ = c.in.Peek(1) // the next read meets the same error
	if stop() {
		return nil
	}
	<-interrupted
	_ = c.conn.SetReadDeadline(time.Time{})
	return ctx.Err()
}

func (r *reader) frame() (kind byte, body []byte, err error) {
	if kind, body, err = r.in.Next(); err != nil {
		err = fmt.Errorf("the connection to the daemon is lost: %s", err.Error()) // io.EOF is for a clean end
	}
	return kind, body, err
}

func (r *reader) start() (line lines.Event, err error) {
	_, body, err := r.frame()
	if err == nil {
		err = json.Unmarshal(body, &line)
	}
	if err == nil && line.Event != "start" {
		err = fmt.Errorf("the daemon refused the client: %s", line.Error)
	}
	return line, err
}

func (r *reader) next() (Event, error) {
	for {
		kind, body, err := r.frame()
		if err != nil {
			return Event{}, err
		}
		if kind != frames.Line {
			return r.message(body, kind == frames.Safe)
		}
		var line lines.Event
		if err := json.Unmarshal(body, &line); err != nil {
			return Event{}, err
		}
		// An event that this release does not know is skipped.
		switch e := (Event{Group: line.Group}); {
		case line.Event == "view":
			e.Kind, e.Members, e.Transitional = ViewEvent, line.Members, line.Kind == "transitional"
			err := e.View.UnmarshalText([]byte(line.ID))
			return e, err
		case line.Event == "left":
			e.Kind = LeftEvent
			return e, nil
		case line.Event == "leave":
			return e, io.EOF
		case line.Event == "error" && e.Group != "":
			e.Kind, e.Data = RefusedEvent, []byte(line.Error)
			return e, nil
		case line.Event == "error":
			return e, errors.New(line.Error)
		}
	}
}

func (r *reader) message(body []byte, safe bool) (Event, error) {
	const maxRoutes = 4096
	encoded, rest, err := frames.Split(body)
	to := r.routes[string(encoded)]
	if to == nil {
		names, _ := frames.ParseRoute(encoded) // it returns none if it fails
		if to = new(route); len(names) < 3 || to.member.UnmarshalText([]byte(names[0])) != nil {
			return Event{}, frames.ErrMalformed
		}
		if to.from, to.groups = (groups.Process{Member: to.member, Client: names[1]}).String(), names[2:]; len(r.routes) == maxRoutes {
			clear(r.routes)
		}
		r.routes[string(encoded)] = to
	}
	if err != nil || len(rest) < 8 {
		return Event{}, frames.ErrMalformed
	}
	id := core.MessageID{From: to.member, Seq: binary.BigEndian.Uint64(rest)}
	return Event{Kind: MessageEvent, ID: id, From: to.from, Groups: to.groups, Data: rest[8:], Safe: safe}, nil
}
