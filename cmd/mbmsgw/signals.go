package main

import (
	"context"
	"os/signal"
	"syscall"
)

// untilStopped returns a context that ends at SIGTERM or SIGINT. A second such
// signal ends the process at once. The caller must cancel the context.
func untilStopped() (context.Context, context.CancelFunc) {
	ctx, cancel := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	context.AfterFunc(ctx, cancel)
	return ctx, cancel
}
