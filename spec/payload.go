package spec

import (
	"bytes"
	"hash/crc32"
	"unicode/utf8"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the [Event.Sum] of a payload. It is never 0.
func Checksum(payload []byte) uint64 { return 1<<32 | uint64(crc32.Checksum(payload, castagnoli)) }

// Excerpt returns the [Event.Text] of a payload: its first bytes, up to one that is not text.
func Excerpt(payload []byte) string {
	const limit = 64
	payload = payload[:min(len(payload), limit)]
	if end := bytes.IndexFunc(payload, func(r rune) bool { return r == utf8.RuneError || r == 0 }); end >= 0 {
		payload = payload[:end]
	}
	return string(payload)
}
