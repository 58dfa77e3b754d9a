package member

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/internal/lines"
	"github.com/stackrun/stackrun/internal/terminal"
	"github.com/stackrun/stackrun/node"
)

// A printer writes a member's events. A failed write stays in out, and shows at the next flush.
type printer struct {
	node    *node.Node
	options Options
	colours terminal.Palette
	gives   core.Properties
	view    *core.View
	// held is a view whose line waits for its structure.
	held         *core.View
	leaveAnswers chan bool

	mu      sync.Mutex
	out     *bufio.Writer
	encoder *json.Encoder
}

func newPrinter(n *node.Node, o Options) *printer {
	p := &printer{node: n, options: o, colours: terminal.Colours(o.Out), out: bufio.NewWriterSize(o.Out, 64<<10)}
	p.gives, _ = n.Stack().Gives() // it is running
	p.encoder, p.leaveAnswers = json.NewEncoder(p.out), make(chan bool, 1)
	p.encoder.SetEscapeHTML(false)
	_ = p.print(lines.Start(n.Self(), n.Addr().String()), true) // printAll meets the same error
	return p
}

func (p *printer) printAll() error {
	for {
		e, err := p.node.Next(context.Background())
		switch {
		case errors.Is(err, node.ErrLeft):
			return p.print(lines.Left(), true)
		case err != nil && p.options.JSON:
			return p.print(lines.Error(0, err), true)
		case err != nil:
			return p.print(lines.Event{}, true)
		}
		if p.held != nil && e.Kind != node.NoteEvent {
			_ = p.print(lines.View(p.held), false) // the next meets the same error
			p.held = nil
		}
		if err := p.print(p.line(&e), !p.node.Buffered()); err != nil {
			return errors.Join(fmt.Errorf("writing the output: %w", err), p.node.Close())
		}
	}
}

func (p *printer) line(e *node.Event) lines.Event {
	switch e.Kind {
	case node.ViewEvent:
		if p.view = e.View; p.gives.Has(core.EnrichedViews) {
			p.held = e.View
			return lines.Event{}
		}
		return lines.View(e.View)
	case node.SentEvent:
		return lines.Sent(&e.Message, e.To, p.view)
	case node.MessageEvent:
		return lines.Message(&e.Message, p.node.Self())
	default:
		return p.note(e.Note)
	}
}

func (p *printer) print(e lines.Event, flush bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var err error
	if p.options.JSON && e.Event != "" {
		err = p.encoder.Encode(&e)
	} else if text := Plain(&e, p.colours); text != "" {
		_, err = p.out.WriteString(text + "\n")
	}
	if flush && err == nil {
		err = p.out.Flush()
	}
	return err
}

// Plain words an event for people, or returns nothing for one that only programs want.
func Plain(e *lines.Event, colours terminal.Palette) string {
	switch e.Event {
	case "start":
		return colours.Faint("* " + terminal.Escape(e.Name) + " listens on " + e.Address)
	case "view":
		text := "* view {" + strings.Join(e.Members, ", ") + "}"
		if len(e.Subviews) > 1 {
			text += fmt.Sprint(", subviews ", e.Subviews)
		}
		if e.Kind != "regular" {
			text = "* " + e.Kind + text[1:]
		} else if e.Reason != "" {
			text += " (" + e.Reason + ")"
		}
		return colours.Faint(terminal.Escape(text))
	case "message":
		data, _ := e.Bytes() // a message has one form of payload
		from := e.From
		if e.To != "" {
			from += " → " + e.To
		}
		return colours.Strong(terminal.Escape(from)+":") + " " + terminal.Escape(string(data))
	case "primary":
		return colours.Faint(terminal.Escape("* primary {" + strings.Join(e.Members, ", ") + "}"))
	case "no-primary", "error":
		return colours.Faint(terminal.Escape("* " + strings.ReplaceAll(e.Event, "-", " ") + ": " + e.Reason + e.Error))
	default:
		return ""
	}
}

func (p *printer) printError(line int, err error) {
	if e := lines.Error(line, err); p.options.JSON {
		_ = p.print(e, true) // printAll meets the same error
	} else {
		_, _ = fmt.Fprintln(p.options.Errors, "stackrun:", terminal.Escape(e.Error)) // there is nowhere else to say it
	}
}
