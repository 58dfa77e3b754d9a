package stacks

import (
	"embed"
	"strings"

	_ "github.com/stackrun/stackrun/layers/all" // descriptors name the built-in layers
)

// Default is the name of the stack to use when the user names none.
const Default = "total"

//go:embed builtin/*.yaml
var builtin embed.FS

// Names lists the built-in stacks.
func Names() []string {
	entries, _ := builtin.ReadDir("builtin") // it is embedded
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = strings.TrimSuffix(entry.Name(), ".yaml")
	}
	return names
}

// Text returns the descriptor of a built-in stack, and whether there is one of that name.
func Text(name string) ([]byte, bool) {
	text, err := builtin.ReadFile("builtin/" + strings.ToLower(name) + ".yaml")
	return text, err == nil
}
