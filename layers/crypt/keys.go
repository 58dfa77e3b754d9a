package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// KeySize is the length in bytes of a key, which a key file has in hexadecimal.
const KeySize = 32

type key struct {
	id     [4]byte
	secret []byte
}

// parseKeys skips empty lines and comments. Its errors never quote the file.
func parseKeys(content []byte) ([]key, error) {
	const maxKeys = 16
	var keys []key
	for i, line := range strings.Split(string(content), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		secret, err := hex.DecodeString(line)
		if err != nil || len(secret) != KeySize {
			return nil, fmt.Errorf("line %d is not %d hexadecimal digits", i+1, 2*KeySize)
		}
		keys = append(keys, key{[4]byte(expand(secret, nil, "stackrun key id")), secret})
	}
	if len(keys) == 0 || len(keys) > maxKeys {
		return nil, errors.New("it must have 1 to 16 keys")
	}
	return keys, nil
}

func expand(secret, salt []byte, purpose string) []byte {
	derived, _ := hkdf.Key(sha256.New, secret, salt, purpose, KeySize) // it fails only for sizes that are not used here
	return derived
}

func (k *key) derive(session sessionID, group string) cipher.AEAD {
	// Neither fails for a key of this size.
	block, _ := aes.NewCipher(expand(k.secret, session[:], "stackrun datagrams 1 "+group))
	aead, _ := cipher.NewGCM(block)
	return aead
}

// A window remembers which of the latest counters have come. Older ones count as seen.
type window struct {
	top  uint64
	bits [128]uint64
}

const windowWords = uint64(len(window{}.bits))

func (w *window) fresh(counter uint64) bool {
	return counter > w.top || (w.top/64-counter/64 < windowWords && w.bits[counter/64%windowWords]&(1<<(counter%64)) == 0)
}

func (w *window) mark(counter uint64) {
	if counter > w.top {
		for i := range min(counter/64-w.top/64, windowWords) {
			w.bits[(w.top/64+1+i)%windowWords] = 0
		}
		w.top = counter
	}
	w.bits[counter/64%windowWords] |= 1 << (counter % 64)
}
