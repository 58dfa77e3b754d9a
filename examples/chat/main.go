// Chat casts the lines that you type, and prints everyone's in one order.
//
//	chat NAME LISTEN [PEER...]
package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"

	"github.com/stackrun/stackrun/node"
)

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: chat NAME LISTEN [PEER...]")
	}
	ctx := context.Background()
	n, err := node.Join(ctx, "total", node.Config{Name: os.Args[1], Listen: os.Args[2], Peers: os.Args[3:]})
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			if err := n.Cast(ctx, lines.Bytes()); err != nil {
				log.Print(err)
			}
		}
		_ = n.Leave(ctx) // the loop below gets any error
	}()
	for e, err := range n.Events(ctx) {
		switch {
		case err != nil:
			log.Fatal(err)
		case e.Kind == node.ViewEvent:
			fmt.Println("view", e.View)
		case e.Kind == node.MessageEvent:
			fmt.Printf("%s: %q\n", e.ID.From.Name(), e.Data)
		}
	}
}
