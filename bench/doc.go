// Package bench measures Stackrun beside its peers. It is a module of its own, so that they stay out of Stackrun's go.mod.
package bench
