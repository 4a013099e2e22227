package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const watchInterval = time.Second

// watch writes the output of show to out once every watchInterval, until ctx ends. If inPlace is set
// and out is a terminal, each view replaces the previous view on the screen.
func watch(ctx context.Context, out io.Writer, inPlace bool, show func(io.Writer) error) error {
	const clearScreen = "\x1b[H\x1b[2J"
	inPlace = inPlace && isTerminal(out)
	for {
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
		case <-time.After(watchInterval):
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
