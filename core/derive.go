package core

import (
	"fmt"
	"slices"
)

// Misfit says in which way a layer does not fit its place.
type Misfit uint8

const (
	// MissingBelow is a need that the layers below do not meet.
	MissingBelow Misfit = iota + 1
	// ExcludedBelow is a property below that the layer must be under.
	ExcludedBelow
	// MissingAbove is a need that no layer above meets.
	MissingAbove
)

// A FitError says which layer does not fit its place in a stack.
type FitError struct {
	// Index counts from the bottom, from 0.
	Index    int
	Layer    string
	Misfit   Misfit
	Property Property
}

func (e *FitError) Error() string {
	switch e.Misfit {
	case ExcludedBelow:
		return fmt.Sprintf("layer %s cannot be above a layer that gives %s", e.Layer, e.Property)
	case MissingAbove:
		return fmt.Sprintf("layer %s needs %s from a layer above it", e.Layer, e.Property)
	default:
		return fmt.Sprintf("layer %s needs %s from the layers below it", e.Layer, e.Property)
	}
}

// Derive returns what holds at the top of the layers, which are given bottom
// first, or a [*FitError] for the lowest that does not fit.
func Derive(layers []*Definition) (Properties, error) {
	var holds Properties
	for i, def := range layers {
		if err := def.fit(holds, layers[i+1:]); err != nil {
			err.Index, err.Layer = i, def.Name
			return nil, err
		}
		holds = def.Apply(holds)
	}
	return holds, nil
}

func (d *Definition) fit(below Properties, above []*Definition) *FitError {
	for _, p := range d.Needs {
		if !below.Has(p) {
			return &FitError{Misfit: MissingBelow, Property: p}
		}
	}
	for _, p := range d.Excludes {
		if below.Has(p) {
			return &FitError{Misfit: ExcludedBelow, Property: p}
		}
	}
	for _, p := range d.NeedsAbove {
		if !slices.ContainsFunc(above, func(def *Definition) bool { return def.Gives.Has(p) }) {
			return &FitError{Misfit: MissingAbove, Property: p}
		}
	}
	return nil
}
