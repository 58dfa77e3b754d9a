package main

import (
	"bytes"
	"compress/flate"
	"io"

	"github.com/stackrun/stackrun/core"
)

type options struct {
	MinSize core.Size `option:"min_size" min:"1" try:"1 256" help:"The smallest message worth deflating."`
	Level   int       `option:"level" min:"1" max:"9" help:"From 1, the fastest, to 9, the smallest."`
}

// Layer goes on top. Its header is one byte, which says whether the rest is deflated.
var Layer = core.Define(core.Definition{
	Name:    "compress",
	Summary: "Deflates large messages.",
	Needs:   core.Properties{core.LargeMessages},
	Up:      []core.Kind{core.Cast, core.Send},
	Down:    []core.Kind{core.Cast, core.Send},
	Header:  1,
}, options{MinSize: 256, Level: 1}, open)

const (
	plain byte = iota
	deflated
)

type layer struct {
	env *core.Env
	options
	writer  *flate.Writer // made when first needed, since it is large
	scratch bytes.Buffer
	saved   core.Counter
}

func open(env *core.Env, o options) (core.Layer, error) {
	return &layer{env: env, options: o, saved: env.Counter("bytes_saved", "Bytes that deflating kept off the wire.")}, nil
}

func (l *layer) Down(e *core.Event) {
	if e.Len() >= int(l.MinSize) && l.deflate(e.Bytes()) < e.Len() {
		l.saved.Add(e.Len() - l.scratch.Len())
		e.SetBytes(l.scratch.Bytes())
		e.PushByte(deflated)
	} else {
		e.PushByte(plain)
	}
	l.env.Down(e)
}

// deflate cannot fail: the level is in range, and the output is memory.
func (l *layer) deflate(data []byte) int {
	if l.writer == nil {
		l.writer, _ = flate.NewWriter(nil, l.Level)
	}
	l.scratch.Reset()
	l.writer.Reset(&l.scratch)
	_, _ = l.writer.Write(data)
	_ = l.writer.Close()
	return l.scratch.Len()
}

func (l *layer) Up(e *core.Event) {
	if e.PopByte() == deflated {
		l.inflate(e)
	}
	if e.Damaged() {
		l.env.Discard(e)
		return
	}
	l.env.Up(e)
}

// inflate stops at the largest message that the stack could have carried.
func (l *layer) inflate(e *core.Event) {
	l.scratch.Reset()
	size, err := l.scratch.ReadFrom(io.LimitReader(flate.NewReader(bytes.NewReader(e.Bytes())), int64(l.env.Room())+1))
	if err != nil || size > int64(l.env.Room()) {
		e.Reject()
		return
	}
	e.SetBytes(l.scratch.Bytes())
}
