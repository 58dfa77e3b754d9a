package replica

import (
	"bytes"
	"io"

	"github.com/stackrun/stackrun/layers/repl"
)

// A chunkWriter cuts a snapshot into the pieces in which it is stored and sent.
type chunkWriter struct{ chunks [][]byte }

func (w *chunkWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if n := len(w.chunks); n == 0 {
			w.chunks = append(w.chunks, nil)
		} else if len(w.chunks[n-1]) == repl.MaxChunk {
			w.chunks = append(w.chunks, make([]byte, 0, repl.MaxChunk))
		}
		last := &w.chunks[len(w.chunks)-1]
		n := min(len(rest), repl.MaxChunk-len(*last))
		*last, rest = append(*last, rest[:n]...), rest[n:]
	}
	return len(p), nil
}

func newChunkReader(chunks [][]byte) io.Reader {
	readers := make([]io.Reader, len(chunks))
	for i, chunk := range chunks {
		readers[i] = bytes.NewReader(chunk)
	}
	return io.MultiReader(readers...)
}
