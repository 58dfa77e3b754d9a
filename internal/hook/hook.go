// Package hook lets package plugin serve package stacks, which must not link it.
package hook

import "github.com/stackrun/stackrun/core"

// The settings of a layer that are about its plugin.
const (
	PluginKey   = "plugin"
	ChecksumKey = "sha256"
)

// LoadPlugin is set when package plugin is linked. checksum is in hexadecimal, or empty.
var LoadPlugin func(layer, path, checksum string) (*core.Definition, error)

// A PluginError is why a plugin cannot start, with the likely remedy.
type PluginError struct{ Path, Cause, Fix string }

func (e *PluginError) Error() string { return "plugin " + e.Path + " " + e.Cause }
