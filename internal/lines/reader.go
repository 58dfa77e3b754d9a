package lines

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/stackrun/stackrun/internal/textfile"
)

// ErrTooLong is the cause for a line beyond the limit. The next line can still be read.
var ErrTooLong = errors.New("the line is too long")

// A Reader splits text into lines of bounded length, however the text was saved.
type Reader struct {
	source *bufio.Reader
	limit  int
	line   []byte
	// Number counts the lines from 1, and Ended says that the last had its line end.
	Number int
	Ended  bool
}

// NewReader returns a reader of lines of at most limit bytes.
func NewReader(r io.Reader, limit int) *Reader {
	return &Reader{source: bufio.NewReaderSize(textfile.Decode(r), 64<<10), limit: limit}
}

// JSONLimit is the longest line that a message of that size can need: JSON takes up to six bytes for one.
func JSONLimit(maxMessage int) int { return 6*maxMessage + 64<<10 }

// Next returns a line without its end, valid until the next call, or [io.EOF].
func (r *Reader) Next() ([]byte, error) {
	const lineEnd = len("\r\n")
	r.line = r.line[:0]
	size := 0
	for err := bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		var part []byte
		part, err = r.source.ReadSlice('\n')
		if size += len(part); size <= r.limit+lineEnd {
			r.line = append(r.line, part...)
		}
		r.Ended = err == nil
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) && (size == 0 || !errors.Is(err, io.EOF)) {
			return nil, err
		}
	}
	r.Number++
	line := bytes.TrimSuffix(bytes.TrimSuffix(r.line, []byte("\n")), []byte("\r"))
	if size > len(r.line) || len(line) > r.limit {
		return nil, fmt.Errorf("%w: the limit is %d bytes", ErrTooLong, r.limit)
	}
	return line, nil
}
