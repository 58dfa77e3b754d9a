package spec

import "github.com/stackrun/stackrun/core"

// Clauses names the clauses that [Check] tries for a guarantee.
func Clauses(guarantee core.Property) []string {
	var names []string
	for _, c := range clauses[guarantee] {
		names = append(names, c.name)
	}
	return names
}
