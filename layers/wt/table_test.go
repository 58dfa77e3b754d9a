package wt

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// The cases of section 5.7. Of six members with a weight of 1 each, B is the black one, which the new table
// makes the only one with weight; w, x, y and z are the white ones that stay together, and g is the last.
func TestTheExamplesOfTheSelectionProcedure(t *testing.T) {
	old, proposed := Table{"B": 1, "w": 1, "x": 1, "y": 1, "z": 1, "g": 1}, Table{"B": 1}
	for _, c := range []struct {
		figure, participants, holders string
		want                          decision
	}{
		{"6", "Bwxyzg", "wxyzg", clearAttempt},
		{"6", "Bwxyzg", "Bwxyz", propagate},
		{"6", "Bwxyzg", "Bg", clearAttempt},
		{"7", "Bwxyz", "B", clearAttempt},
		{"7", "Bwxyz", "wxyz", clearAttempt},
		{"7", "Bwxyz", "Bwxyz", propagate},
		{"8", "wxyzg", "g", clearAttempt},
		{"8", "wxyzg", "wxyz", wait},
		{"rule R1", "wx", "", nothingOpen},
		{"rule R2", "wx", "w", wait},
	} {
		replicas := map[string]*replica{}
		for name := range strings.SplitSeq(c.participants, "") {
			if replicas[name] = (&replica{Current: old, Version: 3}); strings.Contains(c.holders, name) {
				replicas[name].Proposed, replicas[name].ProposalID = proposed, 1
			}
		}
		got, selected := selectTable(replicas)
		assert.Equal(t, c.want, got, c)
		assert.Equal(t, got == propagate, selected.Proposed != nil, c)
	}
}
