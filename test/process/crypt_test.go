//go:build linux

package process

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// withCrypt returns the descriptor of total with crypt, and the path of its new key file.
func withCrypt(t testing.TB) (stack, keys string) {
	keys = filepath.Join(t.TempDir(), "group.key")
	require.Zero(t, stackrun(t, "", "keygen", keys).code)
	return with(t, "total", "com", "crypt: {key_file: "+keys+"}"), keys
}

func TestRigN7EveryPayloadSizeWithCrypt(t *testing.T) {
	stack, _ := withCrypt(t)
	everySize(t, stack)
}

func TestABadKeyFileSaysWhatToDo(t *testing.T) {
	stack, keys := withCrypt(t)
	refused := func(want string) {
		r := stackrun(t, "", "run", stack)
		assert.NotZero(t, r.code)
		assert.Contains(t, r.errors, want)
	}
	require.NoError(t, os.Chmod(keys, 0o644))
	refused("chmod 600")
	require.NoError(t, os.Remove(keys))
	refused("does not exist. Make one with `stackrun keygen FILE`")
	require.NoError(t, os.WriteFile(keys, []byte("short\n"), 0o600))
	refused("line 1")
}

func TestKeysRotateWhileRunning(t *testing.T) {
	t.Parallel()
	stack, keys := withCrypt(t)
	c := newCluster(t, stack, 2, roomy...).startAll().flood(100, 5*ms)
	views := c.members[0].now().views
	old, err := os.ReadFile(keys)
	require.NoError(t, err)
	fresh := stackrun(t, "", "keygen").out
	for i, content := range []string{string(old) + fresh, "damaged", fresh + string(old), fresh} {
		require.NoError(t, os.WriteFile(keys+".new", []byte(content), 0o600))
		require.NoError(t, os.Rename(keys+".new", keys))
		for _, m := range c.members {
			await(t, "the file to be read", func() bool { return strings.Count(m.log.String(), "layer=crypt") > i })
		}
		c.progress(20, c.members...)
	}
	assert.Equal(t, views, c.members[0].now().views)
	assert.Contains(t, c.members[0].log.String(), "the old keys stay in use")
	c.finish()
}

func TestRigAMemberBeyondLoopbackWarnsOnceWithoutCrypt(t *testing.T) {
	t.Parallel()
	encrypted, _ := withCrypt(t)
	for stack, warnings := range map[string]int{"total": 1, encrypted: 0} {
		r := newRig(t, stack, 1, false)
		r.finish()
		assert.Equal(t, warnings, strings.Count(r.members[0].log.String(), "without the layer crypt"))
	}
}
