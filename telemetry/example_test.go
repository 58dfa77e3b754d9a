package telemetry_test

import (
	"context"
	"log"

	"go.opentelemetry.io/otel"

	"github.com/stackrun/stackrun/node"
	"github.com/stackrun/stackrun/telemetry"
)

// Each receiver's span joins the trace of the cast.
func Example() {
	ctx := context.Background()
	n, err := node.Join(ctx, "total", node.Config{Telemetry: telemetry.New(telemetry.Options{})})
	if err != nil {
		log.Fatal(err)
	}
	for e, err := range n.Events(ctx) {
		if err == nil && e.Kind == node.MessageEvent {
			_, span := otel.Tracer("orders").Start(telemetry.Context(ctx, e.Message), "handle")
			span.End()
		}
	}
}
