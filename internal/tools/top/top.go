// Package top shows LUAGATE SCRIPTS as a table. It is a client like any other,
// and knows nothing of flags or of how a terminal is found.
package top

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/system/human"
	"github.com/luagate/luagate/upstream"
)

// Screen is the size of a terminal.
type Screen struct{ Rows, Columns int }

// Print writes the figures since luagate's start.
func Print(ctx context.Context, endpoint upstream.Endpoint, out io.Writer) error {
	now, err := read(ctx, endpoint)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(out, strings.Join(table(now, nil), "\n"))
	return err
}

// Follow redraws a terminal until ctx ends. Only the first reading has to succeed, as luagate may restart.
func Follow(ctx context.Context, endpoint upstream.Endpoint, out io.Writer, interval time.Duration, size func() Screen) error {
	const enter, leave = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l" // the second screen, without a cursor
	now, err := read(ctx, endpoint)
	if err != nil {
		return err
	}
	fmt.Fprint(out, enter)
	defer fmt.Fprint(out, leave)
	var before *reading
	for {
		lines := []string{fmt.Sprintf("luagate at %s, %s. Ctrl-C ends.", endpoint, time.Now().Format(time.TimeOnly)), ""}
		if err != nil {
			lines = append(lines, human.Printable(err.Error()))
		} else {
			lines = append(lines, table(now, before)...)
		}
		if err := size().draw(out, lines); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(interval):
		}
		before = now
		now, err = read(ctx, endpoint)
	}
}

func (s Screen) draw(out io.Writer, lines []string) error {
	const home, clearLine, clearRest = "\x1b[H", "\x1b[K", "\x1b[J"
	lines = lines[:min(len(lines), s.Rows)]
	for i, line := range lines {
		lines[i] = fmt.Sprintf("%.*s", max(s.Columns-1, 0), line)
	}
	_, err := io.WriteString(out, home+strings.Join(lines, clearLine+"\n")+clearRest)
	return err
}

func read(ctx context.Context, endpoint upstream.Endpoint) (*reading, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	reply, err := lanes.Inquire(ctx, endpoint, "LUAGATE SCRIPTS")
	if refused, ok := errors.AsType[*wire.RefusedError](err); ok {
		reply, err = refused.Reply, nil
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot ask %s: %w", endpoint, err)
	case reply == nil:
		return nil, fmt.Errorf("%s has closed the connection: one with TLS needs rediss://", endpoint)
	case wire.IsUnknownCommand(reply):
		return nil, fmt.Errorf("%s is not a luagate: name the address that luagate listens on", endpoint)
	case reply.HasCode("NOAUTH"):
		return nil, fmt.Errorf("%s needs a password: give --password-file FILE", endpoint)
	case reply.IsError():
		return nil, fmt.Errorf("%s answers: %s", endpoint, human.Printable(reply.Text()))
	}
	return parse(reply), nil
}
