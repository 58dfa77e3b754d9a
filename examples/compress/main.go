// Compress is a layer that deflates large messages, served as a plugin:
//
//	go build -o compress . && stackrun demo stack.yaml
package main

import "github.com/stackrun/stackrun/plugin"

func main() { plugin.Serve(Layer) }
