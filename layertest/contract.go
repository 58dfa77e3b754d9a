package layertest

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/stackrun/stackrun/core"
)

func (k *Kit) checkContract() error {
	if err := errors.Join(k.stack.CheckLeaks(), k.stack.Close()); err != nil {
		return err
	}
	// Map order differs only now and then, so one repeat would often miss it.
	const repeats = 8
	for range repeats {
		again, err := k.replay(k.script)
		if err != nil {
			return err
		}
		if err := errors.Join(same(k.top.got, again.top.got), same(k.bottom.got, again.bottom.got)); err != nil {
			return fmt.Errorf("the same inputs and seed gave other outputs; does it read a clock, a global or a map's order? %w", err)
		}
	}
	return k.checkDamage()
}

func (k *Kit) replay(script []input) (*rig, error) {
	r, err := newRig(k.def, k.config)
	if err != nil {
		return nil, err
	}
	for _, in := range script {
		if err = r.play(in); err != nil {
			break
		}
	}
	if err == nil {
		err = r.stack.CheckLeaks()
	}
	return r, errors.Join(err, r.stack.Close())
}

func same(first, second []Event) error {
	for i := range min(len(first), len(second)) {
		if !reflect.DeepEqual(first[i], second[i]) {
			return fmt.Errorf("output %d was %v, and then %v", i+1, first[i], second[i])
		}
	}
	if len(first) != len(second) {
		return fmt.Errorf("there were %d outputs, and then %d", len(first), len(second))
	}
	return nil
}

// checkDamage runs the script again with one of its first messages from below damaged, in each of several ways.
func (k *Kit) checkDamage() error {
	const maxMessages = 12
	tried := 0
	for turn, in := range k.script {
		for i, e := range in.up {
			if e.Kind != core.Cast && e.Kind != core.Send && e.Kind != core.Datagram {
				continue
			}
			if tried++; tried > maxMessages {
				return nil
			}
			for _, data := range damaged(e.Data) {
				script := slices.Clone(k.script)
				script[turn].up = slices.Clone(in.up)
				script[turn].up[i].Data = data
				if _, err := k.replay(script); err != nil {
					return fmt.Errorf("with the message %.40q in place of %.40q: %w", data, e.Data, err)
				}
			}
		}
	}
	return nil
}

func damaged(data []byte) [][]byte {
	const headerBytes = 24
	var variants [][]byte
	for i := range min(len(data), headerBytes) {
		flipped, filled := slices.Clone(data), slices.Clone(data)
		flipped[i] ^= 0x55
		for j := i; j < min(i+9, len(data)); j++ {
			filled[j] = 0xff
		}
		variants = append(variants, data[:i], flipped, filled)
	}
	return variants
}
