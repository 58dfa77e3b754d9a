package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"time"

	"github.com/stackrun/stackrun/internal/textfile"
)

// secrets are the files that layers watch.
type secrets []*secret

type secret struct {
	path    string
	content []byte
	failure string
	changed func([]byte, error)
}

func (s *secrets) Watch(path string, changed func([]byte, error)) ([]byte, error) {
	content, err := readSecret(path)
	*s = append(*s, &secret{path, content, fmt.Sprint(err), changed})
	return content, err
}

func readSecret(path string) ([]byte, error) {
	const limit = 64 << 10
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errors.New("it does not exist")
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || info.Size() > limit:
		return nil, fmt.Errorf("it is not a file of at most %d bytes", limit)
	case info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows":
		return nil, errors.New("it is open to other users; run chmod 600 on it")
	}
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(textfile.Decode(bytes.NewReader(raw)))
}

// watch reads the files each second, away from the loop, until ctx ends.
func (s secrets) watch(ctx context.Context, n *Node) {
	for ticks := time.Tick(time.Second); len(s) > 0; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		for _, file := range s {
			if content, err := readSecret(file.path); !bytes.Equal(content, file.content) || fmt.Sprint(err) != file.failure {
				file.content, file.failure = content, fmt.Sprint(err)
				_ = n.call(ctx, func() { file.changed(content, err) }) // it fails only once the member has ended
			}
		}
	}
}
