// Package spec states Stackrun's guarantees as checkers over recorded
// histories. It knows nothing of layers, so it cannot inherit their mistakes,
// and it reads the simulator's histories and those of real processes alike.
package spec

import (
	"fmt"
	"slices"

	"github.com/stackrun/stackrun/core"
)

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

// A clause is one sentence of a guarantee. Its check returns nil, or a violation without the two labels.
type clause struct {
	name  string
	check func(*index) *Violation
	// live clauses are owed only by a history that has an [Outcome].
	live bool
}

// clauses are in the order in which they are checked: a later one may rely on an earlier.
var clauses = map[core.Property][]clause{
	core.Reliable:                 reliableClauses,
	core.FIFO:                     fifoClauses,
	core.LargeMessages:            largeMessageClauses,
	core.Views:                    viewClauses,
	core.ViewSynchrony:            viewSynchronyClauses,
	core.ExtendedVirtualSynchrony: extendedClauses,
	core.SafeDelivery:             safeClauses,
	core.CausalOrder:              causalClauses,
	core.TotalOrder:               totalClauses,
	core.ProcessGroups:            groupClauses,
	core.EnrichedViews:            enrichedClauses,
	core.WeightedQuorum:           weightedClauses,
	core.Encrypted:                encryptedClauses,
	core.PersistentOrder:          persistentClauses,
}

// Check returns the first clause of the guarantees that the history breaks, or
// nil. It tries safety before liveness, and weaker guarantees first. It also
// checks integrity, which every stack owes, and reports that under the weakest.
func Check(h *History, guarantees core.Properties) *Violation {
	guarantees = guarantees.Guarantees()
	if len(guarantees) == 0 {
		return nil
	}
	x := newIndex(h, guarantees)
	if v := x.try(guarantees[0], integrityClauses, false); v != nil {
		return v
	}
	for _, live := range []bool{false, true} {
		for _, g := range guarantees {
			if v := x.try(g, clauses[g], live); v != nil {
				return v
			}
		}
	}
	return nil
}

func (x *index) try(g core.Property, list []clause, live bool) *Violation {
	for _, c := range list {
		if c.live != live || (live && x.outcome == nil) {
			continue
		}
		if v := c.check(x); v != nil {
			v.Guarantee, v.Clause = g, c.name
			return v
		}
	}
	return nil
}

// violation writes a sentence as [fmt.Sprintf] does, and lists the runs,
// members, messages and views among the arguments.
func (x *index) violation(format string, args ...any) *Violation {
	v, words := &Violation{}, make([]any, len(args))
	for i, arg := range args {
		switch a := arg.(type) {
		case *run:
			v.Members, words[i] = appendNew(v.Members, a.Member), x.label(a.Member)
		case core.Member:
			v.Members, words[i] = appendNew(v.Members, a), x.label(a)
		case *message:
			v.Messages, words[i] = appendNew(v.Messages, a.id), fmt.Sprintf("%s/%d", x.label(a.id.From), a.id.Seq)
		case *core.View:
			if a == nil {
				words[i] = "no view"
				continue
			}
			v.Views, words[i] = appendNew(v.Views, a.ID), fmt.Sprintf("view %d %s", a.ID.Epoch, a)
		default:
			words[i] = arg
		}
	}
	v.Sentence = fmt.Sprintf(format, words...)
	return v
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
