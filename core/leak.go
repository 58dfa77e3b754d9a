package core

import (
	"fmt"
	"reflect"
	"sync"
	"unsafe"
)

// Held counts the events that are not freed: those that layers keep, and any they lost.
func (s *Stack) Held() int { return s.pool.live }

// CheckLeaks is called between turns, and reports events that are not freed and that no layer
// can reach through its fields. It walks the layers' state, so a layer needs no
// code to give its events back; it cannot see into closures.
func (s *Stack) CheckLeaks() error {
	if s.pool.live == 0 {
		return nil
	}
	w := walk{seen: map[visit]bool{}}
	for _, v := range s.layers() {
		w.value(reflect.ValueOf(v.layer))
	}
	if lost := s.pool.live - w.events; lost > 0 {
		return fmt.Errorf("a layer leaked %d events: it neither passed them on, kept them in a field, nor freed them", lost)
	}
	return nil
}

type visit struct {
	at  unsafe.Pointer
	typ reflect.Type
}

type walk struct {
	seen   map[visit]bool
	events int
}

var (
	eventPointer = reflect.TypeFor[*Event]()
	envPointer   = reflect.TypeFor[*Env]()
)

func (w *walk) value(v reflect.Value) {
	if !v.IsValid() || !mayHoldEvents(v.Type()) {
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		switch {
		case !w.enter(v):
		case v.Type() != eventPointer:
			w.value(v.Elem())
		case (*Event)(v.UnsafePointer()).state != released:
			w.events++
		}
	case reflect.Interface:
		w.value(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			w.value(v.Field(i))
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			w.value(v.Index(i))
		}
	case reflect.Map:
		if w.enter(v) {
			for entry := v.MapRange(); entry.Next(); {
				w.value(entry.Key())
				w.value(entry.Value())
			}
		}
	default:
	}
}

func (w *walk) enter(v reflect.Value) bool {
	key := visit{v.UnsafePointer(), v.Type()}
	if key.at == nil || w.seen[key] {
		return false
	}
	w.seen[key] = true
	return true
}

// holders caches mayHoldEvents, from reflect.Type to bool.
var holders sync.Map

func mayHoldEvents(t reflect.Type) bool {
	known, ok := holders.Load(t)
	if !ok {
		known = leadsToEvents(t, map[reflect.Type]bool{})
		holders.Store(t, known)
	}
	return known == true
}

func leadsToEvents(t reflect.Type, seen map[reflect.Type]bool) bool {
	if t == eventPointer {
		return true
	}
	if t == envPointer || seen[t] {
		return false
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Interface:
		return true
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return leadsToEvents(t.Elem(), seen)
	case reflect.Map:
		return leadsToEvents(t.Key(), seen) || leadsToEvents(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if leadsToEvents(field.Type, seen) {
				return true
			}
		}
	default:
	}
	return false
}
