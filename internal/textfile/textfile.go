// Package textfile reads text as editors and shells save it.
package textfile

import (
	"bufio"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns r as UTF-8 without a byte-order mark. It knows UTF-16 by its
// mark, or by a zero in the first two bytes. Other input passes unchanged. It
// reads r only when it is read itself.
func Decode(r io.Reader) io.Reader { return &decoder{source: bufio.NewReader(r)} }

type decoder struct {
	source  *bufio.Reader
	decoded io.Reader
}

func (d *decoder) Read(p []byte) (int, error) {
	if d.decoded == nil {
		d.decoded = d.source
		if e := sniff(d.source); e != nil {
			d.decoded = transform.NewReader(d.source, e.NewDecoder())
		}
	}
	return d.decoded.Read(p)
}

// sniff does not wait for more input than a terminal's first line has.
func sniff(r *bufio.Reader) encoding.Encoding {
	if first, err := r.Peek(1); err != nil || (first[0] == '\n' && r.Buffered() == 1) {
		return nil
	}
	switch start, _ := r.Peek(2); {
	case len(start) < 2:
	case string(start) == "\xff\xfe", start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case string(start) == "\xfe\xff", start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case string(start) == "\xef\xbb":
		if mark, _ := r.Peek(3); string(mark) == "\xef\xbb\xbf" {
			_, _ = r.Discard(3) // they are buffered
		}
	}
	return nil
}
