package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const watchEvery = time.Second

// watch shows a view again and again, until ctx ends. With inPlace, and on a
// terminal, each replaces the one before.
func watch(ctx context.Context, out io.Writer, inPlace bool, show func(io.Writer) error) error {
	const clearScreen = "\x1b[H\x1b[2J"
	for inPlace = inPlace && isTerminal(out); ; {
		var view bytes.Buffer
		if inPlace {
			view.WriteString(clearScreen)
		}
		if err := show(&view); err != nil {
			return err
		}
		if _, err := view.WriteTo(out); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(watchEvery):
		}
	}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(f.Fd()), unix.TCGETS)
	return err == nil
}
