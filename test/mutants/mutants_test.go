// Package mutants plants protocol bugs at build time, and wants the simulator to catch each.
package mutants

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gopkg.in/yaml.v3"
)

var hunt = flag.Bool("hunt", false, "build and simulate each mutant, which takes minutes")

// A mutant is the product with the text Old in File replaced by New.
type mutant struct {
	Name, File, Old, New string
	// Sim are the arguments of the sim command.
	Sim string
}

func TestMutants(t *testing.T) {
	lists, err := filepath.Glob("*.yaml")
	require.NoError(t, err)
	require.NotEmpty(t, lists)
	for _, list := range lists {
		text, err := os.ReadFile(list)
		require.NoError(t, err)
		var mutants []mutant
		require.NoError(t, yaml.Unmarshal(text, &mutants))
		for _, m := range mutants {
			t.Run(strings.TrimSuffix(list, ".yaml")+"/"+m.Name, m.test)
		}
	}
}

func (m mutant) test(t *testing.T) {
	path, err := filepath.Abs("../../" + m.File)
	require.NoError(t, err)
	source, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, 1, strings.Count(string(source), m.Old), "the mutant no longer fits the code")
	if !*hunt {
		return
	}
	dir := t.TempDir()
	planted, overlay, binary := filepath.Join(dir, "planted.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "stackrun")
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {path: planted}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(planted, []byte(strings.Replace(string(source), m.Old, m.New, 1)), 0o600))
	require.NoError(t, os.WriteFile(overlay, replace, 0o600))
	out, err := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s -w", "-overlay", overlay, "-o", binary, "../../cmd/stackrun").CombinedOutput()
	require.NoError(t, err, string(out))

	out, _ = exec.CommandContext(t.Context(), binary, append([]string{"sim", "--json", "--no-shrink", "--seeds", "500"}, strings.Fields(m.Sim)...)...).Output()
	var result struct {
		OK    bool
		Seed  int
		Error string
	}
	require.NoError(t, json.Unmarshal(out, &result), string(out))
	require.False(t, result.OK, "the bug survived 500 seeds")
	t.Logf("caught by seed %d: %.150s", result.Seed, result.Error)
}
