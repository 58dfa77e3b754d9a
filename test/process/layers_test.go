//go:build linux

package process

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestANewLayerWorksWithNoEdit(t *testing.T) {
	dir := t.TempDir()
	for i, line := range []string{
		binary + " new-layer audit", "go vet ./...", "go test ./...", "go build -o audit .",
		binary + " check stack.yaml", binary + " sim stack.yaml --seeds 40", binary + " demo stack.yaml",
	} {
		cmd := command(t, strings.Fields(line)...)
		if cmd.Dir = dir; i > 0 {
			cmd.Dir = filepath.Join(dir, "audit")
		}
		r := finish(t, cmd)
		require.Zero(t, r.code, "%s\n%s%s", line, r.out, r.errors)
	}
}

func TestACommandWithALayerCompiledIn(t *testing.T) {
	stack := filepath.Join(checkout, "examples/ratelimit/stack.yaml")
	assert.Contains(t, stackrun(t, "", "check", stack).errors, `unknown layer "ratelimit"`)
	r := finish(t, command(t, filepath.Join(filepath.Dir(binary), "ratelimit"), "sim", stack, "--seeds", "20"))
	assert.Zero(t, r.code, r)
}

func child(t *testing.T, m *member) int {
	lists, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", m.cmd.Process.Pid))
	require.NoError(t, err)
	var children []string
	for _, list := range lists {
		text, _ := os.ReadFile(list)
		children = append(children, strings.Fields(string(text))...)
	}
	require.Len(t, children, 1)
	pid, err := strconv.Atoi(children[0])
	require.NoError(t, err)
	return pid
}

func gone(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err != nil || strings.Contains(string(stat), ") Z ")
}

func TestAFailedPluginIsACrashAndNoChildIsLeft(t *testing.T) {
	t.Parallel()
	c := newCluster(t, withCompress(t), 4).startAll().flood(1000, 5*ms)
	var children []int
	for _, m := range c.members {
		children = append(children, child(t, m))
	}
	require.NoError(t, syscall.Kill(children[1], syscall.SIGKILL))
	require.NoError(t, syscall.Kill(children[2], syscall.SIGSTOP))
	c.kill(c.members[3])
	for i, want := range map[int]string{1: "/compress has crashed", 2: "/compress did not answer"} {
		<-c.members[i].ended
		assert.Equal(t, 1, c.members[i].cmd.ProcessState.ExitCode())
		assert.Contains(t, c.members[i].log.String(), want)
	}
	c.members = c.members[:1]
	c.converge(c.members...)
	c.finish()
	for _, pid := range children {
		await(t, "the plugin to end", func() bool { return gone(pid) })
	}
}
