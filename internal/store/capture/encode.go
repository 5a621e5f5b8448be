package capture

import (
	"encoding/binary"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Clients that put their arguments into each script's text would otherwise
// make the table of bodies grow for ever, in the writer and in every reader.
const (
	maxScripts     = 16 << 10
	maxScriptBytes = 16 << 20
)

// encoder turns records into entries.
type encoder struct {
	entries []byte

	payload     []byte
	lastMicros  int64
	scripts     map[string]uint64
	scriptBytes int
}

// add appends a record's entry, behind those of the bodies that are new in it.
// It reports false if the record is too large for the format.
func (e *encoder) add(r *Record) bool {
	if len(e.scripts) >= maxScripts || e.scriptBytes >= maxScriptBytes {
		e.entries, e.scripts, e.scriptBytes = appendEntry(e.entries, forgetEntry, nil), nil, 0
	}
	micros := r.Time.UnixMicro()
	p := binary.AppendVarint(e.payload[:0], micros-e.lastMicros)
	p = binary.AppendVarint(p, r.Latency.Microseconds())
	p = binary.AppendUvarint(p, r.Conn)
	p = binary.AppendVarint(p, int64(r.DB))
	p = binary.AppendUvarint(p, uint64(r.Protocol))
	p = e.appendList(p, r.Args, bodyIndex(r.Args))
	p = appendText(p, []byte(r.Reply))
	p = binary.AppendUvarint(p, uint64(len(r.Runs)))
	for i := range r.Runs {
		p = e.appendRun(p, &r.Runs[i])
	}
	if len(p) > maxEntry {
		return false
	}
	e.entries, e.lastMicros, e.payload = appendEntry(e.entries, recordEntry, p), micros, reusable(p)
	return true
}

func (e *encoder) appendRun(p []byte, run *Run) []byte {
	p = binary.AppendUvarint(p, e.scriptNumber(run.Body))
	p = appendText(p, run.Function)
	p = e.appendList(e.appendList(p, run.Keys, -1), run.Args, -1)
	p = appendFlag(binary.AppendVarint(p, int64(run.Seed)), run.Strict)
	p = binary.AppendUvarint(p, uint64(len(run.Calls)))
	for _, call := range run.Calls {
		p = appendFlag(appendText(e.appendList(p, call.Args, -1), []byte(call.Reply)), call.Check)
	}
	return appendText(p, []byte(run.Reply))
}

// appendList writes the item at index body as the number of a script.
func (e *encoder) appendList(p []byte, items [][]byte, body int) []byte {
	p = binary.AppendUvarint(p, uint64(len(items)))
	for i, item := range items {
		if i != body {
			p = append(binary.AppendUvarint(p, uint64(len(item))<<1), item...)
			continue
		}
		number, known := e.scripts[string(item)] // spares the copy
		if !known {
			number = e.scriptNumber(string(item))
		}
		p = binary.AppendUvarint(p, number<<1|1)
	}
	return p
}

func (e *encoder) scriptNumber(body string) uint64 {
	number, known := e.scripts[body]
	if !known {
		if e.scripts == nil {
			e.scripts = map[string]uint64{}
		}
		number = uint64(len(e.scripts))
		e.scripts[body] = number
		e.scriptBytes += len(body)
		e.entries = appendEntry(e.entries, scriptEntry, []byte(body))
	}
	return number
}

// bodyIndex returns which argument is Lua source, or -1.
func bodyIndex(args [][]byte) int {
	switch {
	case len(args) < 3:
	case command.Equal(args[0], "eval"), command.Equal(args[0], "eval_ro"):
		return 1
	case command.Equal(args[1], "load") && (command.Equal(args[0], "script") || command.Equal(args[0], "function")):
		return len(args) - 1
	}
	return -1
}

func appendText[T resp.Text](p []byte, text T) []byte {
	return append(binary.AppendUvarint(p, uint64(len(text))), text...)
}

func appendFlag(p []byte, set bool) []byte {
	if set {
		return append(p, 1)
	}
	return append(p, 0)
}

// reusable empties a buffer, or lets it go if one large record has blown it up.
func reusable(buffer []byte) []byte {
	if cap(buffer) > 4*maxBlock {
		return nil
	}
	return buffer[:0]
}
