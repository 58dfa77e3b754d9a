// Package spec states Stackrun's guarantees as checkers over recorded
// histories. It knows nothing of layers, so it cannot inherit their mistakes,
// and it reads the simulator's histories and those of real processes alike.
package spec

import "github.com/stackrun/stackrun/core"

// A Violation is a clause of a guarantee that a history breaks.
type Violation struct {
	Guarantee core.Property `json:"guarantee"`
	// Clause is the paper's label, such as "GM3" or "Specification 6.2".
	Clause string `json:"clause"`
	// Sentence says what happened, and names those below.
	Sentence string           `json:"sentence"`
	Members  []core.Member    `json:"members,omitempty"`
	Messages []core.MessageID `json:"messages,omitempty"`
	Views    []core.ViewID    `json:"views,omitempty"`
}

func (v *Violation) Error() string {
	return string(v.Guarantee) + " (" + v.Clause + "): " + v.Sentence
}
