// Package show words requests and replies for terminals and for JSON. No byte
// of theirs can forge a line or reach a terminal as a control code.
package show

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Whole is the limit that cuts nothing.
const Whole = math.MaxInt

// maxDepth bounds the nesting that is followed.
const maxDepth = 128

// text is a line that stops growing soon after its limit.
type text struct {
	strings.Builder
	limit int
}

func (t *text) room() int { return max(t.limit-t.Len(), 0) }

// Name returns a command's name, such as "get" or "client|id". cmd is nil if it is unknown.
func Name(cmd *command.Command, args [][]byte) string {
	if cmd != nil {
		return cmd.Name
	}
	const longest = 48
	return Request([][]byte{bytes.ToLower(args[0][:min(len(args[0]), 2*longest)])}, longest)
}

// Request words arguments as redis-cli reads them, in about limit bytes at most.
func Request(args [][]byte, limit int) string {
	t := text{limit: limit}
	for i, arg := range args {
		if i > 0 {
			t.WriteByte(' ')
		}
		switch {
		case t.room() == 0:
			return t.String() + "..."
		case len(arg) <= t.room() && isBare(arg):
			t.Write(arg)
		case i < len(args)-1: // a long script must leave room for its keys
			t.quote(arg, t.room()/2)
		default:
			t.quote(arg, t.room())
		}
	}
	return t.String()
}

func isBare(arg []byte) bool {
	return len(arg) > 0 && !bytes.ContainsFunc(arg, func(r rune) bool { return !isPlain(r) || r == ' ' || r == '\'' })
}

func isPlain(r rune) bool { return unicode.IsPrint(r) && r != utf8.RuneError && r != '"' && r != '\\' }

var escapes = map[rune]string{'"': `\"`, '\\': `\\`, '\n': `\n`, '\r': `\r`, '\t': `\t`}

func (t *text) quote(data []byte, room int) {
	t.WriteByte('"')
	for start := t.Len(); len(data) > 0; {
		if t.Len()-start >= room {
			t.WriteString(`"...`)
			return
		}
		r, size := utf8.DecodeRune(data)
		switch {
		case isPlain(r):
			t.WriteRune(r)
		case escapes[r] != "":
			t.WriteString(escapes[r])
		default:
			size = 1
			fmt.Fprintf(t, `\x%02x`, data[0])
		}
		data = data[size:]
	}
	t.WriteByte('"')
}

// Reply words a reply on one line, in about limit bytes at most.
func Reply(reply resp.Value, limit int) string {
	t := text{limit: limit}
	t.reply(reply, 0)
	return t.String()
}

var brackets = map[resp.Kind][2]string{
	resp.Array: {"[", "]"}, resp.Map: {"{", "}"}, resp.Set: {"(set) [", "]"}, resp.Push: {"(push) [", "]"},
}

var labels = map[resp.Kind]string{
	resp.Error: "(error) ", resp.BulkError: "(error) ", resp.Double: "(double) ", resp.BigNumber: "(big number) ",
	resp.Verbatim: "(verbatim) ", resp.Boolean: "(boolean) ",
}

func (t *text) reply(reply resp.Value, depth int) {
	kind, payload := reply.Kind(), reply.Bytes()
	switch {
	case kind == 0:
		t.WriteString("(no reply)")
	case reply.IsNull():
		t.WriteString("(nil)")
	case brackets[kind][0] != "":
		t.WriteString(brackets[kind][0])
		t.items(reply, depth)
		t.WriteString(brackets[kind][1])
	case kind == resp.Bulk || len(payload) == 0 || len(payload) > t.room() ||
		bytes.ContainsFunc(payload, func(r rune) bool { return !isPlain(r) }):
		t.WriteString(labels[kind])
		t.quote(payload, t.room())
	default:
		t.WriteString(labels[kind])
		t.Write(payload)
	}
}

func (t *text) items(reply resp.Value, depth int) {
	for i, item := range reply.All() {
		if i%2 == 1 && reply.Kind() == resp.Map {
			t.WriteString(": ")
		} else if i > 0 {
			t.WriteString(", ")
		}
		if t.room() == 0 || depth == maxDepth {
			t.WriteString("...")
			return
		}
		t.reply(item, depth+1)
	}
}

// FirstComment words the first line of a script's comments that says something, or is empty.
func FirstComment(body string) string {
	const longest = 60
	found := analysis.FirstComment(body)
	if found == "" {
		return ""
	}
	t := text{limit: longest}
	t.quote([]byte(found), longest)
	return t.String()
}

// Micros words a latency in three digits or so.
func Micros(micros int64) string {
	switch {
	case micros < 1000:
		return strconv.FormatInt(micros, 10) + "us"
	case micros < 999_500:
		return strconv.FormatFloat(float64(micros)/1e3, 'g', 3, 64) + "ms"
	}
	return (time.Duration(micros) * time.Microsecond).Round(10 * time.Millisecond).String()
}

// Time words a moment in UTC, to the microsecond.
func Time(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000000Z") }

// Count words a number of things whose plural ends in s.
func Count(n int64, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return strconv.FormatInt(n, 10) + " " + thing
}
