// Stackrun runs, checks, simulates and measures group communication stacks.
package main

import "github.com/stackrun/stackrun/cli"

func main() { cli.Main() }
