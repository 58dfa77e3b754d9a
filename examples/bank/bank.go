package main

import (
	"context"
	"encoding/json"
	"io"
	"maps"

	"github.com/stackrun/stackrun/replica"
)

// A bank is the state machine.
type bank struct {
	Balances map[string]int
	Motto    motto
}

type motto struct {
	Text string
	At   int64
}

// An action has one of these parts.
type action struct {
	Deposit  *deposit  `json:",omitempty"`
	Transfer *transfer `json:",omitempty"`
	Correct  *correct  `json:",omitempty"`
	Motto    *motto    `json:",omitempty"`
}

// A deposit is commutative, so any partition can take it.
type deposit struct {
	To     string
	Amount int
}

// A transfer is active: what it does is decided when it is ordered.
type transfer struct {
	From, To string
	Amount   int
}

// A correct is interactive: it fails if the balance is no longer the one that its client saw.
type correct struct {
	Account   string
	Saw, Want int
}

func (b *bank) Apply(data []byte) []byte {
	var a action
	switch err := json.Unmarshal(data, &a); {
	case err != nil:
		return []byte("malformed")
	case a.Deposit != nil:
		b.Balances[a.Deposit.To] += a.Deposit.Amount
	case a.Transfer != nil && b.Balances[a.Transfer.From] >= a.Transfer.Amount:
		b.Balances[a.Transfer.From] -= a.Transfer.Amount
		b.Balances[a.Transfer.To] += a.Transfer.Amount
	case a.Correct != nil && b.Balances[a.Correct.Account] == a.Correct.Saw:
		b.Balances[a.Correct.Account] = a.Correct.Want
	case a.Motto != nil && (a.Motto.At > b.Motto.At || a.Motto.At == b.Motto.At && a.Motto.Text > b.Motto.Text):
		b.Motto = *a.Motto // timestamped: the latest wins, in any order
	default:
		return []byte("refused")
	}
	return []byte("ok")
}

func (b *bank) Snapshot(w io.Writer) error { return json.NewEncoder(w).Encode(b) }

func (b *bank) Restore(r io.Reader) error {
	clear(b.Balances)
	return json.NewDecoder(r).Decode(b)
}

// look returns a copy of the bank. A dirty one has the pending actions applied too.
func (b *bank) look(ctx context.Context, r *replica.Replica, consistency replica.Consistency) (seen bank, err error) {
	err = r.Read(ctx, consistency, func(pending [][]byte) {
		seen = bank{maps.Clone(b.Balances), b.Motto}
		for _, data := range pending {
			seen.Apply(data)
		}
	})
	return seen, err
}

func (a action) bytes() []byte {
	data, _ := json.Marshal(a) // it always encodes
	return data
}
