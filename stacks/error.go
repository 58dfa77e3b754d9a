package stacks

import (
	"fmt"
	"strings"
	"unicode"
)

// An Error is a mistake in a descriptor, or in an option set beside it.
type Error struct {
	Source string `json:"source"`
	// Line and Column count from 1. They are 0 for a mistake that has no place in a file.
	Line   int    `json:"line,omitempty"`
	Column int    `json:"column,omitempty"`
	Cause  string `json:"cause"`
	// Fix is the likely remedy.
	Fix string `json:"fix,omitempty"`
}

func (e *Error) Error() string {
	text := e.Source
	if e.Line > 0 {
		text += fmt.Sprintf(":%d:%d", e.Line, e.Column)
	}
	text += ": " + e.Cause
	if e.Fix != "" {
		text += "; " + e.Fix
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// suggest names the choice that is nearest to a wrong word, or else lists them all.
func suggest[S ~string](wrong string, choices []S, plural string) string {
	names := make([]string, len(choices))
	best, bestDistance := "", len(wrong)/3+2
	for i, choice := range choices {
		names[i] = string(choice)
		if d := distance(strings.ToLower(wrong), names[i]); d < bestDistance {
			best, bestDistance = names[i], d
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(names) == 0:
		return "there are no " + plural
	default:
		return "the " + plural + " are " + strings.Join(names, ", ")
	}
}

// distance counts the insertions, deletions, changes and swaps of neighbours between two words.
func distance(a, b string) int {
	if len(a) > 4*len(b) {
		return len(a)
	}
	var before, last []int
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			if i == 0 || j == 0 {
				row[j] = i + j
				continue
			}
			change := 1
			if a[i-1] == b[j-1] {
				change = 0
			}
			row[j] = min(last[j]+1, row[j-1]+1, last[j-1]+change)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], before[j-2]+1)
			}
		}
		before, last = last, row
	}
	return last[len(b)]
}
