package capture

import (
	"cmp"
	"encoding/binary"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

var errClosed = errors.New("the recording was stopped")

// credentialWord finds the Lua source that may hold a password. Only a run
// would tell which text that is, so starting data leaves all of it out.
var credentialWord = regexp.MustCompile(`(?i)["'\[](auth2?|migrate|acl|config|sentinel)["'\]]`)

// AppendData writes a command of the starting data. Unlike Append it waits for
// the disk. It needs Options.Data, and must come before EndData.
func (w *Writer) AppendData(db int, args [][]byte) error {
	if at := bodyIndex(args); at > 0 && credentialWord.Match(args[at]) {
		args = slices.Clone(args)
		args[at] = redactedArg
	}
	return w.appendNow(dataEntry, func(e *encoder) []byte {
		return e.appendList(binary.AppendVarint(e.payload[:0], int64(db)), Redact(args), -1)
	})
}

// EndData says that the starting data is complete, as it stands at a moment. It must come before any Append.
func (w *Writer) EndData(at time.Time) error {
	return w.appendNow(dataEndEntry, func(*encoder) []byte { return binary.AppendVarint(nil, at.UnixMicro()) })
}

func (w *Writer) appendNow(kind entryKind, encode func(*encoder) []byte) error {
	w.outputTurn.Lock()
	defer w.outputTurn.Unlock()
	if err := w.refusal(); err != nil {
		return err
	}
	e := &w.out.encoder
	payload := encode(e)
	e.entries, e.payload = appendEntry(e.entries, kind, payload), reusable(payload)
	err := w.out.flushIfFull()
	w.fail(err)
	return err
}

func (w *Writer) refusal() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return cmp.Or(w.err, errClosed)
	}
	return w.err
}

// Abandon stops the Writer, and gives the file and Err a cause.
func (w *Writer) Abandon(cause error) { w.fail(cause) }

// data returns nil for a malformed payload.
func (d *decoder) data(payload []byte) *Record {
	d.rest = payload
	r := &Record{DB: int(d.signed()), Protocol: resp.RESP2, Args: d.list()}
	if d.failed || len(r.Args) == 0 {
		return nil
	}
	return r
}

func (d *decoder) dataEnd(payload []byte) time.Time {
	d.rest = payload
	return time.UnixMicro(d.signed())
}
