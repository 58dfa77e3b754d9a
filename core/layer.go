package core

import "log/slog"

// A Layer gives one protocol property. Its handlers see only the kinds of event
// that its [Definition] lists, and own the event they are given.
type Layer interface {
	// Up handles an event on its way from the network to the application.
	Up(e *Event)
	// Down handles an event on its way from the application to the network.
	Down(e *Event)
}

// A Flusher is a layer that batches. After [Env.WantFlush], Flush is called
// once at the end of the turn, when no more input is waiting. Higher layers are
// flushed first.
type Flusher interface {
	Flush()
}

// An Inspector is a layer that can show its state to an operator.
type Inspector interface {
	Inspect() []slog.Attr
}
