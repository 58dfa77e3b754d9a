// Ratelimit is the stackrun command with one more layer compiled in:
//
//	go run . sim stack.yaml
package main

import "github.com/stackrun/stackrun/cli"

func main() { cli.Main(Layer) }
