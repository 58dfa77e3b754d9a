package scenario

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/stackrun/stackrun/spec"
)

func TestM8TheKeyRotatesUnderLoadWhileAMemberIsDown(t *testing.T) {
	oldKey, newKey := strings.Repeat("0", 64)+"\n", strings.Repeat("1", 64)+"\n"
	g := formed(t, "total+crypt", 4, 1)
	g.Crash("d")
	g.converge(5 * time.Second)
	since := g.Now()
	g.stream(200, 2*ms, 6*time.Second)
	for _, keys := range []string{oldKey + newKey, newKey + oldKey, "not a key", newKey} {
		for _, m := range g.Members()[:3] {
			m.SetSecret(keys)
			g.Run(200 * ms)
		}
	}
	assert.Equal(t, 3, strings.Count(g.log.String(), "the old keys stay in use"))
	g.Restart("d")
	g.Run(3 * time.Second)
	assert.Zero(t, g.count("a", spec.Installed, since))
	assert.Regexp(t, `key is unknown.*host=d`, g.log.String())
	assert.Len(t, g.Member("d").View().Members, 1)

	g.Member("d").SetSecret(newKey)
	g.converge(5 * time.Second)
	g.settle()
}
