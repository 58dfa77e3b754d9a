package daemon

import (
	"encoding/binary"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/internal/frames"
	"github.com/stackrun/stackrun/internal/lines"
	"github.com/stackrun/stackrun/layers/groups"
)

// messages encodes deliveries. It keeps what a run of them from one sender to the same groups has in common.
type messages struct {
	to        *groups.To
	from      core.Member
	route     []byte
	receivers []*client
	head      []byte
}

func (m *messages) deliver(d *daemon, message *core.Message, to *groups.To) {
	if m.to != to || m.from != message.ID.From {
		m.to, m.from, m.receivers = to, message.ID.From, d.lookup(m.receivers[:0], to.Receivers...)
		m.route = frames.AppendRoute(frames.AppendRoute(m.route[:0], m.from.String(), to.Client), to.Groups...)
	}
	m.head = binary.BigEndian.AppendUint64(frames.AppendHead(m.head[:0], message.Safe, m.route, 8+len(message.Data)), message.ID.Seq)
	var line []byte
	for _, c := range m.receivers {
		if c.form == framed {
			c.push(m.head, message.Data)
			continue
		}
		if line == nil {
			line = text.encode(new(lines.Message(message, core.Member{})))
		}
		c.push(line)
	}
}
