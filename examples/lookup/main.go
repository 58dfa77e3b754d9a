// Lookup searches a database that every member has, with the work divided among
// the view. When the view changes, what is left is divided again.
//
// Source: Babaoglu, Bartoli and Dini, "Programming Partition-Aware Network Applications".
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"maps"
	"slices"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/layers/enrvs"
	"github.com/stackrun/stackrun/node"
)

// The database is the numbers below parts*partSize, and the query asks for those that 97 divides.
const parts, partSize = 12, 1000

func search(part int) (hits int) {
	for n := part * partSize; n < (part+1)*partSize; n++ {
		if n%97 == 0 {
			hits++
		}
	}
	return hits
}

// serve returns the total once every part is searched. It begins when the view first has size members.
func serve(ctx context.Context, n *node.Node, size int, crash bool) (total int, err error) {
	found, begun := map[int]int{}, false
	for e, err := range n.Events(ctx) {
		v, _ := e.Note.(*enrvs.EView)
		switch {
		case err != nil:
			return 0, err
		case e.Kind == node.MessageEvent:
			err = json.Unmarshal(e.Data, &found)
		case v != nil && !v.View.Transitional && (begun || len(v.View.Members) == size):
			if begun = true; crash {
				return 0, n.Close()
			}
			err = share(n, v.View, found)
		}
		if err != nil || len(found) == parts {
			for hits := range maps.Values(found) {
				total += hits
			}
			return total, err
		}
	}
	return 0, n.Err()
}

// share casts what this member knows, with its share of the parts that are left.
func share(n *node.Node, view *core.View, found map[int]int) error {
	results := maps.Clone(found)
	for part := view.Rank(n.Self()); part < parts; part += len(view.Members) {
		if _, done := found[part]; !done {
			results[part] = search(part)
		}
	}
	data, err := json.Marshal(results)
	return errors.Join(err, n.TryCast(data))
}

func main() {
	ctx, names := context.Background(), []string{"a", "b", "c"}
	var peers []string
	totals := make(chan int)
	for _, name := range names {
		n, err := node.Join(ctx, "enriched", node.Config{Name: name, Peers: slices.Clone(peers)})
		if err != nil {
			log.Fatal(err)
		}
		peers = append(peers, n.Addr().String())
		go func() {
			total, err := serve(ctx, n, len(names), name == "c")
			if err != nil {
				log.Fatal(err)
			}
			totals <- total
		}()
	}
	fmt.Println("c crashed with", <-totals, "hits; a and b found", <-totals, "and", <-totals)
}
