package fuzz

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/internal/frames"
	"github.com/stackrun/stackrun/internal/lines"
	"github.com/stackrun/stackrun/spec"
	"github.com/stackrun/stackrun/stacks"
)

func FuzzDescriptor(f *testing.F) {
	for _, name := range stacks.Names() {
		text, _ := stacks.Text(name)
		f.Add(text, "nak.window=4KiB")
	}
	f.Add([]byte("layers: [com: &a {mtu: [1, {2: 3}]}, nak: *a]\n---\n"), "com.mtu={a: b}")
	f.Fuzz(func(t *testing.T, text []byte, set string) {
		if bytes.Contains(bytes.ToLower(append(text, set...)), []byte("plugin")) {
			return // it would name a program to run
		}
		bounded(t, func() {
			d, err := stacks.Parse("fuzz", text, set)
			if err != nil {
				require.ErrorAs(t, err, new(*stacks.Error))
				return
			}
			_, err = stacks.Parse("again", []byte(d.YAML()))
			require.NoError(t, err)
		})
	})
}

func FuzzOp(f *testing.F) {
	f.Add([]byte(`{"op":"cast","data":"hi","service":"safe"}`))
	f.Add([]byte(`{"op":"send","to":"b","data_base64":"/w=="}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		if op, err := lines.ParseOp(line); err == nil {
			data, _ := op.Bytes()
			require.LessOrEqual(t, len(data), 3*len(line))
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add(append(frames.AppendHead(frames.AppendLine(nil, &lines.Op{Op: "hello"}), true, frames.AppendRoute(nil, "g", "h"), 2), "hi"...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		bounded(t, func() {
			in := frames.Reader{Reader: bufio.NewReaderSize(bytes.NewReader(stream), 16), Limit: 1 << 30}
			for _, body, err := in.Next(); err == nil; _, body, err = in.Next() {
				route, _, _ := frames.Split(body)
				if names, err := frames.ParseRoute(route); err == nil {
					require.Equal(t, string(route), string(frames.AppendRoute(nil, names...)))
				}
			}
		})
	})
}

func FuzzHistory(f *testing.F) {
	f.Add([]byte(`{"event":"start","name":"a","incarnation":"1"}
{"event":"view","id":"1.1","kind":"regular","members":["a","b"],"incarnations":["1","2"]}
{"event":"sent","id":"a#1/1","view":"1.1","service":"safe"}
{"event":"view","id":"1.7","kind":"regular","group":"g","members":["a","x@b"]}
{"event":"message","id":"b#2/1","from":"x@b","groups":["g"],"data":"hi"}
{"event":"view","id":"2.1","kind":"transitional","members":["a"],"incarnations":["1"]}
{"event":"message","id":"a#1/1","from":"a","data":"hi","service":"safe"}
{"event":"view","id":"2.2","kind":"regular","members":["a"],"incarnations":["1"]}
{"event":"leave","outcome":"ok"}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		bounded(t, func() {
			if run, err := lines.ReadRun(bytes.NewReader(text)); err == nil && run != nil {
				history, _ := lines.Gather([]*spec.Run{run})
				for _, g := range core.Guarantees() {
					_ = spec.Check(history, core.Properties{g})
				}
			}
		})
	})
}
