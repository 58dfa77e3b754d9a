package replica_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/replica"
)

// A transcript is all actions, one behind the other.
type transcript struct{ text []byte }

func (t *transcript) Apply(action []byte) []byte {
	t.text = append(t.text, action...)
	return fmt.Append(nil, len(t.text))
}

func (t *transcript) Snapshot(w io.Writer) error { _, err := w.Write(t.text); return err }

func (t *transcript) Restore(r io.Reader) (err error) { t.text, err = io.ReadAll(r); return err }

func ExampleJoin() {
	ctx, state := context.Background(), &transcript{}
	dir, _ := os.MkdirTemp("", "example")
	defer func() { _ = os.RemoveAll(dir) }()
	r, err := replica.Join(ctx, "replicated", node.Config{Name: "a", Data: dir}, state)
	if err != nil {
		log.Print(err)
		return
	}
	length, err := r.Do(ctx, []byte("hello"))
	fmt.Println(string(length), err)
	err = r.Read(ctx, replica.Strict, func([][]byte) { fmt.Println(string(state.text)) })
	fmt.Println(err, r.Node().Leave(ctx))
	// Output:
	// 5 <nil>
	// hello
	// <nil> <nil>
}
