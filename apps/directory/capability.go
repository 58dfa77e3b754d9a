package directory

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/stackrun/stackrun/apps/internal/httpapi"
)

// rights has a bit for each column, from the lowest on, and two for changes. It is wider than a byte so that JSON writes a list of them as numbers.
type rights uint16

const (
	mayModify rights = 1 << (MaxColumns + iota)
	mayDelete
	allRights rights = 0xff
)

// A grant is what a genuine capability gives.
type grant struct {
	*directory
	rights rights
}

// mint returns NUMBER-RIGHTS-CHECK in hexadecimal. Only who knows the directory's secret can make the check.
func (d *directory) mint(r rights) string {
	claim := fmt.Sprintf("%x-%02x-", d.Number, r)
	mac := hmac.New(sha256.New, []byte(d.Secret))
	_, _ = mac.Write([]byte(claim)) // it never fails
	return fmt.Sprintf("%s%x", claim, mac.Sum(nil)[:16])
}

var errForged = httpapi.Errorf(http.StatusForbidden, "the capability is not genuine")

// open checks that a capability is genuine, and has those rights.
func (s *store) open(capability string, need rights) (grant, error) {
	first, rest, _ := strings.Cut(capability, "-")
	second, _, _ := strings.Cut(rest, "-")
	// What does not parse fails the comparison.
	number, _ := strconv.ParseUint(first, 16, 64)
	has, _ := strconv.ParseUint(second, 16, 8)
	switch g := (grant{s.directories[number], rights(has)}); {
	case g.directory == nil && number > 0 && number <= s.created:
		return g, httpapi.Errorf(http.StatusNotFound, "the directory is deleted")
	case g.directory == nil || !hmac.Equal([]byte(g.mint(g.rights)), []byte(capability)):
		return g, errForged
	case need&^g.rights != 0:
		return g, httpapi.Errorf(http.StatusForbidden, "the capability has the rights %d, and this takes %d", g.rights, need)
	default:
		return g, nil
	}
}

func (g grant) holds(column int) bool { return g.rights&(1<<column) != 0 }

// owns reports whether the grant has every column.
func (g grant) owns() bool { return ^g.rights&(1<<len(g.Columns)-1) == 0 }

// mask joins a row's masks in the grant's columns.
func (g grant) mask(r row) (mask rights) {
	for column, m := range r.Masks {
		if g.holds(column) {
			mask |= m
		}
	}
	return mask
}

// find returns a row, unless all the grant's columns hide it.
func (g grant) find(name string) (row, bool) {
	r, present := g.Rows[name]
	return r, present && (g.owns() || g.mask(r) != 0)
}
