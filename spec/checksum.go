package spec

import "hash/crc32"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the [Event.Sum] of a payload. It is never 0.
func Checksum(payload []byte) uint64 { return 1<<32 | uint64(crc32.Checksum(payload, castagnoli)) }
