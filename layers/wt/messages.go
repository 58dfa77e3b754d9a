package wt

import (
	"encoding/json"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
)

// A message has the fields that its kind needs.
type message struct {
	// ID names an update, and Instance an execution of the propagation, or an e-view.
	ID       uint64 `json:"id,omitempty"`
	Instance string `json:"instance,omitempty"`
	Weights  Table  `json:"weights,omitempty"`

	Replica  *replica `json:"replica,omitempty"`
	Decision decision `json:"decision,omitempty"`
	Reason   string   `json:"reason,omitempty"`
	// Peers counts the sender's peers, or is -1 while a seed has not answered.
	Peers  int  `json:"peers,omitempty"`
	Quorum bool `json:"quorum,omitempty"`

	from  core.Member
	state []byte
}

func (l *layer) receive(e *core.Event) {
	if e.Len() > 0 && e.Bytes()[0] < msgRequest {
		if l.propagation != nil {
			l.held.Push(e)
		} else {
			l.deliver(e)
		}
		return
	}
	kind, m := e.PopByte(), &message{from: e.Peer}
	if json.Unmarshal(e.Pop(e.PopCount(e.Len())), m) != nil || kind > msgPrimary {
		l.env.Discard(e)
		return
	}
	m.state = append([]byte(nil), e.Bytes()...)
	e.Free()
	switch {
	case kind == msgCollect || kind == msgEnd:
		l.onPropagation(kind, m)
	case kind == msgRequest && l.propagation != nil && l.propagation.svset.Has(m.from):
		l.onUpdate(kind, m)
	case !l.subview.Has(m.from):
	case kind == msgPrimary:
		l.onPrimary(m)
	default:
		l.onUpdate(kind, m)
	}
}

func (l *layer) deliver(e *core.Event) {
	reach, group := enrvs.Reach(e.PopByte()), l.subview
	if reach == enrvs.SVSet && l.eview != nil {
		group = l.eview.SVSetOf(l.env.Self())
	}
	if reach != enrvs.WholeView {
		e.Body = &enrvs.Scope{To: reach}
		if !group.Has(e.Peer) {
			e.Free()
			return
		}
	}
	l.env.Up(e)
}

func (l *layer) release() {
	for l.held.Len() > 0 {
		l.deliver(l.held.Pop())
	}
}

// post casts m, or sends it if to is somebody.
func (l *layer) post(kind byte, to core.Member, flags core.Flags, m *message) {
	text, _ := json.Marshal(m) // it always encodes
	e := l.env.New(core.Cast)
	if e.Flags = flags; !to.IsZero() {
		e.Kind, e.Peer = core.Send, to
	}
	e.AppendByte(kind)
	e.AppendString(string(text))
	e.Append(m.state)
	l.env.Down(e)
}
