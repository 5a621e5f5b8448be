// Package inspect prints or summarises recorded traffic, in memory that does
// not grow with its length. It talks to no server.
package inspect

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

// Options say what to print, and how.
type Options struct {
	Filter  Filter
	JSON    bool
	Summary bool
	// Top bounds each list of the summary.
	Top int
}

// view takes the records that pass the filter. position is 0 for a close.
type view interface {
	add(position int64, record *capture.Record) error
	// addData takes a command of the starting data.
	addData(record *capture.Record) error
	end() error
}

// Run prints input to out. If input is damaged, it prints what comes before the damage.
func Run(ctx context.Context, input *source.Source, options Options, out io.Writer) error {
	buffered := bufio.NewWriterSize(out, 64<<10)
	var v view
	switch {
	case options.Summary:
		v = newSummarizer(buffered, input.Format, options)
	case options.JSON:
		v = newJSONLines(buffered)
	default:
		v = textLines{buffered}
	}
	return cmp.Or(feed(ctx, input, options.Filter, v), v.end(), buffered.Flush())
}

func feed(ctx context.Context, input *source.Source, filter Filter, v view) error {
	err := input.EachData(ctx, func(record *capture.Record) error {
		if !filter.passes(record) {
			return nil
		}
		return v.addData(record)
	})
	if err != nil {
		return err
	}
	var requests int64
	for ctx.Err() == nil {
		record, err := input.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		var position int64
		if len(record.Args) > 0 {
			requests++
			position = requests
		}
		if filter.passes(record) {
			if err := v.add(position, record); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}
