package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

// aofReader gives an AOF as the requests of one connection.
type aofReader struct {
	file   *file
	size   atomic.Int64 // of what has been read
	frames *resp.Reader
	offset int64 // of the next frame
	db     int
	time   time.Time // of the last annotation, if there are any
}

func newAOFReader(f *file) *aofReader {
	a := &aofReader{file: f}
	a.frames = resp.NewReader(countingReader{f.contents, &a.size}, bufferSize)
	return a
}

func (a *aofReader) Next() (*capture.Record, error) {
	for {
		frame, err := a.frames.Next()
		switch {
		case errors.Is(err, resp.ErrMalformed), errors.Is(err, io.EOF) && a.offset == 0 && !aofName.MatchString(a.file.name):
			return nil, a.damage()
		case errors.Is(err, io.EOF):
			if rest := a.size.Load() - a.offset; rest > 0 {
				a.file.warn("the AOF is cut off: its last %d bytes are not a whole command, and were left out", rest)
			}
			return nil, err
		case err != nil:
			return nil, a.file.fault(err)
		}
		if seconds, isAnnotation := bytes.CutPrefix(frame, []byte("#TS:")); isAnnotation {
			unix, _ := resp.ParseInt(bytes.TrimSpace(seconds))
			a.time, a.offset = time.Unix(unix, 0), a.offset+int64(len(frame))
			continue
		}
		args := parseRequest(frame.Clone())
		if args == nil {
			return nil, a.damage()
		}
		a.offset += int64(len(frame))
		record := &capture.Record{Time: a.time, Conn: 1, DB: a.db, Protocol: resp.RESP2, Args: capture.Redact(args)}
		if len(args) == 2 && command.Equal(args[0], "select") {
			if db, ok := resp.ParseInt(args[1]); ok {
				a.db = int(db)
			}
		}
		return record, nil
	}
}

// parseRequest returns nil unless frame is an array of bulk strings.
func parseRequest(frame resp.Value) [][]byte {
	if resp.Kind(frame[0]) != resp.Array || frame.Len() == 0 {
		return nil
	}
	args := make([][]byte, frame.Len())
	for i, item := range frame.All() {
		if resp.Kind(item[0]) != resp.Bulk || item.IsNull() || !bytes.HasSuffix(item, []byte("\r\n")) {
			return nil
		}
		args[i] = item.Bytes()
	}
	return args
}

func (a *aofReader) damage() error {
	if a.offset == 0 {
		return a.file.fault(errUnknown)
	}
	return a.file.fault(fmt.Errorf("the AOF is damaged in the command at byte %d: redis-check-aof --fix cuts it off there", a.offset))
}
