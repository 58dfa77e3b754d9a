//go:build linux

package process

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/stacks"
)

func write(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestTheDemoPassesOnEveryStack(t *testing.T) {
	for _, name := range stacks.Names() {
		r := stackrun(t, "", "demo", name)
		assert.Zero(t, r.code, r)
		assert.Contains(t, r.out, "the network heals")
		assert.NotContains(t, r.out, "\x1b", "no colour in a pipe")
	}
}

func TestExitStatusAndMessage(t *testing.T) {
	bad := write(t, "bad.yaml", "layers:\n  - com\n  - discovry\n")
	for args, want := range map[string]result{
		"check total fifo":                      {0, "total: ok", ""},
		"check total " + bad:                    {2, "total: ok", bad + `:3:5: unknown layer "discovry"; did you mean "discovery"?`},
		"run " + bad:                            {2, "", bad + ":3:5"},
		"layers ring":                           {0, "window: int, default 1024", ""},
		"layers rng":                            {2, "", `did you mean "ring"?`},
		"stacks":                                {0, "com discovery pack nak frag", ""},
		"compose --want total-order":            {0, "  - ring\n", ""},
		"compose --want total":                  {2, "", "unknown guarantee"},
		"sim":                                   {2, "", "give a stack"},
		"sim total --nodes 65":                  {2, "", "--nodes must be from 1 to 64"},
		"sim fifo --check safe-delivery":        {2, "", "the check could not fail"},
		"run replicated":                        {2, "", "needs stable storage"},
		"sim total --seeds 3":                   {0, "3 of 3 seeds passed", ""},
		"sim vsync --check total-order":         {1, "stackrun sim vsync --check total-order --seed 1", ""},
		"run total --peers nowhere":             {2, "", "is not HOST:PORT"},
		"run total --set ring.windo=1":          {2, "", `did you mean "window"?`},
		"run total --frobnicate":                {2, "", "unknown flag"},
		"verify total " + bad:                   {2, "", "line 1: not a valid JSON line"},
		"bench total --duration 100ms --json":   {0, `"delivered_per_s":`, ""},
		"bench views --size 9999 --duration 1s": {1, "", "this stack's limit is"},
		"version":                               {0, "stackrun ", ""},
		"completion bash":                       {0, "stackrun", ""},
	} {
		got := stackrun(t, "", strings.Fields(args)...)
		assert.Equal(t, want.code, got.code, args)
		assert.Contains(t, got.out, want.out, args)
		assert.Contains(t, got.errors, want.errors, args)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	commands := regexp.MustCompile(`(?m)^  ([a-z-]+)  +[A-Z]`).FindAllStringSubmatch(stackrun(t, "", "--help").out, -1)
	require.Greater(t, len(commands), 10)
	for _, name := range commands {
		if name[1] != "help" {
			assert.Contains(t, stackrun(t, "", name[1], "--help").out, "Examples:", name[1])
		}
	}
}

func TestResultsAsJSON(t *testing.T) {
	for _, args := range []string{"check total", "layers", "layers fd", "stacks", "stacks total", "compose --want fifo",
		"sim fifo --seed 3", "sim vsync --check total-order", "demo fifo", "version"} {
		assert.True(t, json.Valid([]byte(stackrun(t, "", append(strings.Fields(args), "--json")...).out)), args)
	}
}

func TestASeedPrintsTheSameEachTime(t *testing.T) {
	first := stackrun(t, "", "sim", "total", "--seed", "7")
	assert.Contains(t, first.out, "digest")
	assert.Equal(t, first, stackrun(t, "", "sim", "total", "--seed", "7"))
}

func TestPlainTextStaysText(t *testing.T) {
	cmd := command(t, binary, "run", "total")
	cmd.Env, cmd.Stdin = append(os.Environ(), "STACKRUN_NAME=solo"), strings.NewReader("\ufeffhello\r\n\x1b[2J\xff")
	r := finish(t, cmd)
	assert.Zero(t, r.code)
	assert.True(t, strings.HasSuffix(r.out, "* view {solo}\nsolo: hello\nsolo: \\x1b[2J\\xff\n"), r.out)
}

func TestABadLineGetsAnErrorAndTheMemberGoesOn(t *testing.T) {
	input := []string{
		`{"op":"cast"`, `[1]`, `{"op":"dance"}`, `{"op":"cast","dta":"x"}`, `{"op":"cast","data":7}`, `{"op":"send","to":"z","data":""}`,
		`{"op":"cast","data":"` + strings.Repeat("x", 1<<16+1) + `"}`, strings.Repeat("x", 1<<20),
		``, `{"op":"cast","data_base64":"/w=="}`, `{"op":"leave"}`, `{"op":"cast","data":"unread"}`,
	}
	r := stackrun(t, strings.Join(input, "\n"), "run", "total", "--json", "--set", "frag.max_message=64KiB")
	assert.Zero(t, r.code)
	for _, want := range []string{
		"line 1: not a valid JSON line", "line 2: the line must be a JSON object", "line 3: unknown op", "line 4: not a valid JSON line: unknown field",
		`line 5: \"data\" cannot be a number`, "line 6: there is no member", "line 7: the message has 65537 bytes; this stack's limit is 65536",
		"line 8: the line is too long", `"data_base64":"/w=="`, `{"event":"leave","outcome":"ok"}`,
	} {
		assert.Contains(t, r.out, want)
	}
	assert.NotContains(t, r.out, "unread")
}

func TestPipedMembersWaitForEachOtherAndVerifyCatchesTampering(t *testing.T) {
	addresses := freeAddresses(t, 3)
	outputs := make([]string, len(addresses))
	var members sync.WaitGroup
	for i, address := range addresses {
		members.Go(func() {
			input := strings.Repeat(`{"op":"cast","data":"hi"}`+"\n", 50*i)
			r := stackrun(t, input, "run", "total", "--json", "--wait", "3", "--listen", address, "--peers", addresses[0])
			outputs[i] = r.out
			assert.Zero(t, r.code, r.errors)
		})
	}
	members.Wait()
	verify := func(last string) result {
		return stackrun(t, "", "verify", "total", write(t, "a", outputs[0]), write(t, "b", outputs[1]), write(t, "c", last))
	}
	assert.Zero(t, verify(outputs[2]).code)
	assert.Zero(t, verify(outputs[2][:len(outputs[2])/2]).code, "a killed member's last lines may be missing")

	printed := strings.SplitAfter(outputs[2], "\n")
	first := slices.IndexFunc(printed, func(line string) bool { return strings.Contains(line, `"message"`) })
	tampered := verify(strings.Join(slices.Delete(printed, first, first+1), ""))
	assert.Equal(t, 1, tampered.code)
	assert.Contains(t, tampered.out, "is broken")
}
