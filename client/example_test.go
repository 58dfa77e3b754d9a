package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/stackrun/stackrun/client"
)

// This needs a running `stackrun daemon`.
func Example() {
	ctx := context.Background()
	c, err := client.Dial(ctx, client.DefaultSocket(), "alice")
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(c.Join(ctx, "chat"), c.Cast(ctx, []byte("hello"), "chat")); err != nil {
		log.Fatal(err)
	}
	c.Finish() // Next then ends with io.EOF
	for e, err := c.Next(ctx); err == nil; e, err = c.Next(ctx) {
		fmt.Println(e.Members, e.From, string(e.Data))
	}
	_ = c.Close()
}
