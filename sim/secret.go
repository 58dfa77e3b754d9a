package sim

import "strings"

// SetSecret gives the content of every secret file that the member's layers read, from now on.
// Until then it is one key for crypt, the same at all members.
func (m *Member) SetSecret(content string) {
	m.secret = content
	if m.Running() {
		for _, changed := range m.watchers {
			changed([]byte(content), nil)
		}
		m.wake()
	}
}

var defaultSecret = strings.Repeat("0", 64)

func (p port) Watch(_ string, changed func([]byte, error)) ([]byte, error) {
	p.watchers = append(p.watchers, changed)
	return []byte(p.member.secret), nil
}
