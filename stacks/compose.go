package stacks

import (
	"fmt"
	"slices"
	"strings"

	"github.com/stackrun/stackrun/core"
)

// Compose returns a stack of the fewest registered layers that gives the
// guarantees. Of several, it takes the first in the order of registration.
func Compose(want ...core.Property) (*Descriptor, error) {
	type candidate struct {
		layers []*core.Definition
		holds  core.Properties
	}
	registered, seen := core.Registered(), map[string]bool{}
	for queue := []candidate{{}}; len(queue) > 0; queue = queue[1:] {
		c := queue[0]
		if fits(c.layers, want...) && (c.holds.Has(core.Reliable) || c.holds.Has(core.Views)) {
			return composed(c.layers, want), nil
		}
		for _, def := range registered {
			if slices.Contains(c.layers, def) || !c.holds.Has(def.Needs...) ||
				slices.ContainsFunc(def.Excludes, func(p core.Property) bool { return c.holds.Has(p) }) {
				continue
			}
			next := candidate{append(slices.Clone(c.layers), def), def.Apply(c.holds)}
			if key := fmt.Sprint(next.holds, unmetAbove(next.layers)); !seen[key] {
				seen[key] = true
				queue = append(queue, next)
			}
		}
	}
	return nil, fmt.Errorf("no stack of the known layers gives %s", join(want))
}

// unmetAbove lists what the layers still need from above.
func unmetAbove(layers []*core.Definition) core.Properties {
	var unmet core.Properties
	for _, def := range layers {
		unmet = append(slices.DeleteFunc(unmet, func(p core.Property) bool { return def.Gives.Has(p) }), def.NeedsAbove...)
	}
	return unmet
}

func composed(layers []*core.Definition, want core.Properties) *Descriptor {
	d := &Descriptor{Name: "composed", Source: "composed", Guarantees: want.Guarantees()}
	d.Description = "The fewest layers that give " + join(d.Guarantees) + "."
	for _, def := range layers {
		d.Layers = append(d.Layers, core.Part{Definition: def})
	}
	return d
}

func join(properties core.Properties) string {
	names := make([]string, len(properties))
	for i, p := range properties {
		names[i] = string(p)
	}
	return strings.Join(names, ", ")
}
