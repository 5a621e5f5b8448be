package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

// maxPreface is how many other lines may come before a file shows itself to be MONITOR's.
const maxPreface = 100

var (
	// stamp finds a command behind whatever a log has put in front of it.
	stamp = regexp.MustCompile(`\d{1,12}\.\d{1,9}\s+\[`)
	// controlCodes are a terminal's colours, cursor movements and titles.
	controlCodes = regexp.MustCompile("\x1b(\\[[0-?]*[ -/]*[@-~]|\\][^\a\x1b]*\a)")
)

// monitorLine is a line such as
//
//	1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "a\x00b"
type monitorLine struct {
	capture.Record
	// namespace is what Kvrocks has in place of the database.
	client, namespace string
}

// monitorLines finds the commands in files, one file after another.
type monitorLines struct {
	files []*file
	fileState
}

type fileState struct {
	lines lineReader
	begun bool // the file has shown itself to be MONITOR's
	// broken is the number of a line that begins as a command, and is none. Only the last may be so.
	broken int
	// others counts the lines that are no commands, from number first on. They are never
	// quoted, as a saved session may hold a command line with a password.
	others int
	first  int
}

func newMonitorLines(files []*file) *monitorLines {
	m := new(monitorLines)
	m.turnTo(files)
	return m
}

func (m *monitorLines) turnTo(files []*file) {
	if m.files = files; len(files) > 0 {
		m.fileState = fileState{lines: lineReader{input: decoded(files[0].contents)}}
	}
}

func (m *monitorLines) next() (*monitorLine, error) {
	for ; len(m.files) > 0; m.turnTo(m.files[1:]) {
		f := m.files[0]
		switch line, err := m.nextInFile(); {
		case err == nil:
			return line, nil
		case !errors.Is(err, io.EOF):
			return nil, f.fault(err)
		case !m.begun && m.others > 0:
			return nil, f.fault(errUnknown)
		case !m.begun:
			return nil, f.fault(errEmpty)
		}
		if m.broken > 0 {
			f.warn("line %d, the last command, is cut off, and was left out", m.broken)
		}
		if m.others > 0 {
			f.warn("lines that are not commands, and were left out: %d (the first is line %d)", m.others, m.first)
		}
	}
	return nil, io.EOF
}

func (m *monitorLines) nextInFile() (*monitorLine, error) {
	for m.begun || m.others <= maxPreface {
		raw, ended, err := m.lines.next()
		if err != nil {
			return nil, err
		}
		text := clean(raw)
		line, stamped := findCommand(text)
		switch {
		case stamped && m.broken > 0:
			return nil, fmt.Errorf(`line %d is not a whole line of MONITOR, such as 1700000000.123456 [0 127.0.0.1:50000] "GET" "key"`, m.broken)
		case line != nil && (ended || looksWhole(raw, line.Args)):
			m.begun = true
			return line, nil
		case stamped:
			m.begun, m.broken = true, m.lines.number
		case string(bytes.Trim(text, `"`)) == "OK":
			m.begun = true
		case len(text) > 0 && !isPrompt(text):
			if m.others++; m.others == 1 {
				m.first = m.lines.number
			}
		}
	}
	return nil, errUnknown
}

// clean takes off what a terminal adds, and the plus sign of a session saved from a raw socket.
func clean(line []byte) []byte {
	if bytes.IndexByte(line, '\x1b') >= 0 {
		line = controlCodes.ReplaceAll(line, nil)
	}
	line = bytes.TrimSpace(bytes.Trim(line, byteOrderMark+"\x00\x1a\ufffd"))
	return bytes.TrimSpace(bytes.TrimPrefix(bytes.TrimSuffix(bytes.TrimPrefix(line, []byte("^C")), []byte("^C")), []byte("+")))
}

// isPrompt reports whether a line is the typed command, copied from a terminal.
func isPrompt(line []byte) bool {
	return command.Equal(line[max(len(line)-len("monitor"), 0):], "monitor")
}

// looksWhole judges a last line that has no end, and may be cut between two arguments.
func looksWhole(line []byte, args [][]byte) bool {
	cmd := command.Known().Lookup(args)
	return bytes.HasSuffix(line, []byte(`"`)) && (cmd == nil || cmd.Accepts(len(args)))
}

// findCommand also reports whether the text begins a command, whole or not.
func findCommand(text []byte) (line *monitorLine, stamped bool) {
	if line = parseCommand(text); line != nil {
		return line, true
	}
	if words, _ := resp.SplitLine(text); len(words) == 1 && text[0] == '"' { // redis-cli --csv or --json
		text = words[0]
	}
	at := stamp.FindIndex(text)
	if at == nil {
		return nil, false
	}
	return parseCommand(text[at[0]:]), true
}

func parseCommand(text []byte) *monitorLine {
	when, rest, _ := bytes.Cut(text, []byte("["))
	origin, _, found := bytes.Cut(rest, []byte(`"`))
	words := rest[len(origin):]
	origin, closed := bytes.CutSuffix(bytes.TrimSpace(origin), []byte("]"))
	place, client, _ := bytes.Cut(origin, []byte(" "))
	at, isTime := parseStamp(bytes.TrimSpace(when))
	if !found || !closed || !isTime || len(place) == 0 || len(client) == 0 || !bytes.HasSuffix(words, []byte(`"`)) {
		return nil
	}
	args, ok := resp.SplitLine(words)
	if !ok {
		return nil
	}
	line := &monitorLine{Record: capture.Record{Time: at, Protocol: resp.RESP2, Args: capture.Redact(args)}, client: string(client)}
	if db, isNumber := resp.ParseInt(place); isNumber {
		line.DB = int(db)
	} else {
		line.namespace = string(place)
	}
	return line
}

func parseStamp(stamp []byte) (time.Time, bool) {
	const digits = len("123456")
	whole, fraction, _ := bytes.Cut(stamp, []byte("."))
	seconds, isNumber := resp.ParseInt(whole)
	micros, err := strconv.ParseUint((string(fraction) + "000000")[:digits], 10, 32)
	return time.Unix(seconds, int64(micros)*1000), isNumber && err == nil && !bytes.ContainsAny(fraction, " \t")
}
