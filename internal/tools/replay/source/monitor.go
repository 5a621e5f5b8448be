package source

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/flat"
)

const (
	rememberedClients = 1 << 16
	// luaClient is the Conn of a script's calls.
	luaClient = 0
)

// monitorReader reads lines such as
//
//	1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "a\x00b"
type monitorReader struct {
	lines   lineReader
	clients *flat.Recent[string, uint64]
	lastID  uint64
	begun   bool // the text has shown itself to be MONITOR's
	cutLine int

	// ahead and err are the next line, which tells whether a script has more calls.
	ahead *capture.Record
	err   error
}

func newMonitorReader(input *bufio.Reader) (*monitorReader, error) {
	m := &monitorReader{lines: lineReader{input: decoded(input)}, clients: flat.NewRecent[string, uint64](rememberedClients)}
	switch m.advance(); {
	case m.err != nil && !errors.Is(m.err, io.EOF):
		return nil, m.err
	case !m.begun:
		return nil, errEmpty
	}
	return m, nil
}

func (m *monitorReader) advance() { m.ahead, m.err = m.readCommand() }

func (m *monitorReader) Next() (*capture.Record, error) {
	for m.ahead != nil && m.ahead.Conn == luaClient { // their script came before the text begins
		m.advance()
	}
	record := m.ahead
	if record == nil {
		return nil, m.err
	}
	var calls []capture.Call
	for m.advance(); m.ahead != nil && m.ahead.Conn == luaClient; m.advance() {
		calls = append(calls, capture.Call{Args: m.ahead.Args})
	}
	if cmd := command.Builtin().Lookup(record.Args); cmd != nil && RunsScript(cmd) {
		record.Runs = []capture.Run{{Calls: calls}}
	}
	return record, nil
}

// RunsScript reports whether a command runs a script or a function.
func RunsScript(cmd *command.Command) bool {
	switch cmd.Name {
	case "eval", "eval_ro", "evalsha", "evalsha_ro", "fcall", "fcall_ro":
		return true
	}
	return false
}

func (m *monitorReader) readCommand() (*capture.Record, error) {
	for {
		raw, ended, err := m.lines.next()
		if err != nil {
			return nil, err
		}
		line := trim(raw)
		switch record := m.parse(line); {
		case record != nil && (ended || looksWhole(raw, record.Args)):
			m.begun = true
			return record, nil
		case string(line) == "OK":
			m.begun = true
		case len(line) == 0, !m.begun && isPrompt(line):
		case record == nil && !m.begun:
			return nil, fmt.Errorf("%w (line %d is %.60q)", errUnknown, m.lines.number, line)
		default:
			m.begun = true
			return nil, m.badLine()
		}
	}
}

// trim also takes off the plus sign of a session saved from a raw socket.
func trim(line []byte) []byte {
	return bytes.TrimPrefix(bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark))), []byte("+"))
}

// isPrompt reports whether a line is the typed command, copied from a terminal.
func isPrompt(line []byte) bool {
	return command.Equal(line[max(len(line)-len("monitor"), 0):], "monitor")
}

// looksWhole judges a last line that has no end, and may be cut between two arguments.
func looksWhole(line []byte, args [][]byte) bool {
	cmd := command.Builtin().Lookup(args)
	return bytes.HasSuffix(line, []byte(`"`)) && (cmd == nil || cmd.Accepts(len(args)))
}

// badLine returns io.EOF if the line in hand is the last, as it is then taken to be cut off.
func (m *monitorReader) badLine() error {
	number := m.lines.number
	for {
		line, _, err := m.lines.next()
		if errors.Is(err, io.EOF) {
			m.cutLine = number
		}
		if err != nil {
			return err
		}
		if len(bytes.Trim(trim(line), "\x00\x1a\ufffd")) > 0 {
			return fmt.Errorf(`line %d is not a line of MONITOR, such as 1700000000.123456 [0 127.0.0.1:50000] "GET" "key"`, number)
		}
	}
}

// parse returns nil for anything but a command.
func (m *monitorReader) parse(line []byte) *capture.Record {
	stamp, rest, _ := bytes.Cut(line, []byte("["))
	origin, _, found := bytes.Cut(rest, []byte(`"`))
	words := rest[len(origin):]
	origin, closed := bytes.CutSuffix(bytes.TrimSpace(origin), []byte("]"))
	dbText, client, _ := bytes.Cut(origin, []byte(" "))
	db, isNumber := resp.ParseInt(dbText)
	at, isTime := parseStamp(bytes.TrimSpace(stamp))
	if !found || !closed || !isNumber || !isTime || len(client) == 0 || !bytes.HasSuffix(words, []byte(`"`)) {
		return nil
	}
	args, ok := resp.SplitLine(words)
	if !ok {
		return nil
	}
	return &capture.Record{Time: at, Conn: m.clientID(string(client)), DB: int(db), Protocol: resp.RESP2, Args: capture.Redact(args)}
}

func parseStamp(stamp []byte) (time.Time, bool) {
	const digits = len("123456")
	whole, fraction, _ := bytes.Cut(stamp, []byte("."))
	seconds, isNumber := resp.ParseInt(whole)
	micros, err := strconv.ParseUint((string(fraction) + "000000")[:digits], 10, 32)
	return time.Unix(seconds, int64(micros)*1000), isNumber && err == nil
}

func (m *monitorReader) clientID(address string) uint64 {
	if address == "lua" {
		return luaClient
	}
	id, known := m.clients.Get(address)
	if !known {
		m.lastID++
		id = m.lastID
		m.clients.Put(address, id)
	}
	return id
}

func (m *monitorReader) warning() string {
	if m.cutLine == 0 {
		return ""
	}
	return fmt.Sprintf("line %d, the last, is cut off or is not a command, and was left out", m.cutLine)
}
