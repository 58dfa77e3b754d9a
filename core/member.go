package core

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
	"unique"
)

const (
	// MaxMembers is the size of the largest view. It keeps every membership
	// message within one datagram, and a set of ranks within one word.
	MaxMembers = 64
	// MaxPeers is the most other members that a member keeps track of, in its
	// view or outside it.
	MaxPeers = 112
	// MaxName is the length in bytes of the longest member or group name.
	MaxName = 128
)

// A Member is one run of one process: a name and an incarnation. Members are
// comparable and one word long. The zero Member is nobody.
type Member struct{ handle unique.Handle[identity] }

type identity struct {
	name        string
	incarnation uint64
}

// NewMember returns the member with that name and incarnation.
func NewMember(name string, incarnation uint64) Member {
	return Member{unique.Make(identity{name, incarnation})}
}

func (m Member) identity() identity {
	if m.IsZero() {
		return identity{}
	}
	return m.handle.Value()
}

// IsZero reports whether m is nobody.
func (m Member) IsZero() bool { return m == Member{} }

// Name is the same in every run of the process.
func (m Member) Name() string { return m.identity().name }

// Incarnation is drawn at random at each start and is never zero. It stands for
// the member on the wire, and does not tell which of two runs came later.
func (m Member) Incarnation() uint64 { return m.identity().incarnation }

// Compare orders members by name, then by incarnation.
func (m Member) Compare(other Member) int {
	a, b := m.identity(), other.identity()
	return cmp.Or(strings.Compare(a.name, b.name), cmp.Compare(a.incarnation, b.incarnation))
}

// String returns NAME#INCARNATION, with the incarnation in hexadecimal.
func (m Member) String() string {
	if m.IsZero() {
		return ""
	}
	return fmt.Sprintf("%s#%x", m.Name(), m.Incarnation())
}

// MarshalText returns the form of [Member.String].
func (m Member) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads the form of [Member.String].
func (m *Member) UnmarshalText(text []byte) error {
	s := string(text)
	if s == "" {
		*m = Member{}
		return nil
	}
	at := strings.LastIndexByte(s, '#')
	incarnation, err := strconv.ParseUint(s[at+1:], 16, 64)
	if at < 0 || err != nil {
		return fmt.Errorf("member %q is not of the form NAME#INCARNATION", s)
	}
	*m = NewMember(s[:at], incarnation)
	return nil
}

// CheckName says why name cannot name a member or a group, or returns nil.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty")
	case len(name) > MaxName:
		return fmt.Errorf("the name has %d bytes; the limit is %d", len(name), MaxName)
	case plain(name):
	case !utf8.ValidString(name):
		return fmt.Errorf("the name %q is not UTF-8", name)
	case strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("the name %q has a character that cannot be printed", name)
	}
	return nil
}

// plain reports whether name is printable ASCII, which is quick to tell.
func plain(name string) bool {
	for i := range len(name) {
		if name[i] < ' ' || name[i] > '~' {
			return false
		}
	}
	return true
}

// Names returns the members' names, in the same order.
func Names(members []Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name()
	}
	return names
}
