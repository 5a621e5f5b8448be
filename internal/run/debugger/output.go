package debugger

import (
	"fmt"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
)

const (
	defaultMaxLen  = 256
	shortestMaxLen = 60
	// maxOutput bounds what gathers between two prompts, as redis.debug in a loop could fill the memory.
	maxOutput = 4 << 20
)

// output gathers the lines that the client gets at the next prompt.
type output struct {
	frames   []byte
	count    int
	used     int // bytes that count towards maxOutput
	dropped  int
	maxLen   int // of a value or a reply; 0 for no limit
	hintSent bool
}

func (o *output) room() int { return max(maxOutput-o.used, 0) }

func (o *output) print(line []byte) {
	room := o.room()
	if room == 0 {
		o.dropped++
		return
	}
	if len(line) > room {
		line = append(line[:room], " ..."...)
	}
	o.used += len(line)
	o.add(line)
}

func (o *output) printf(format string, args ...any) { o.print(fmt.Appendf(nil, format, args...)) }

func (o *output) add(line []byte) {
	o.frames = resp.AppendLine(o.frames, resp.Status, line)
	o.count++
}

// makeRoom says what was dropped, and starts counting anew.
func (o *output) makeRoom() {
	if o.dropped > 0 {
		o.add(fmt.Appendf(nil, "<hint> %d more lines were dropped: the limit between two stops is %d bytes.", o.dropped, maxOutput))
	}
	o.dropped, o.used = 0, 0
}

// take returns the lines so far as one frame.
func (o *output) take() []byte {
	o.makeRoom()
	frame := append(resp.AppendArray(nil, o.count), o.frames...)
	o.frames, o.count = nil, 0
	return frame
}

// limit is the length beyond which printTrimmed needs no text.
func (o *output) limit() int {
	if o.maxLen == 0 {
		return o.room()
	}
	return min(o.maxLen, o.room())
}

func (o *output) printValue(prefix string, value hook.Value) {
	o.printTrimmed(value.Append([]byte(prefix), o.limit()))
}

func (o *output) printTrimmed(line []byte) {
	if o.maxLen == 0 || len(line) <= o.maxLen {
		o.print(line)
		return
	}
	o.print(append(line[:o.maxLen], " ..."...))
	if !o.hintSent {
		o.hintSent = true
		o.printf("<hint> The above reply was trimmed. Use 'maxlen 0' to disable trimming.")
	}
}

var brackets = map[resp.Kind][2]string{resp.Array: {"[", "]"}, resp.Set: {"~(", ")"}, resp.Map: {"{", "}"}}

// appendReply shows a reply as Redis's debugger does. It gives up soon after dst has passed limit bytes.
func appendReply(dst []byte, reply resp.Value, limit int) []byte {
	kind, payload := reply.Kind(), reply.Bytes()
	payload = payload[:min(len(payload), limit)]
	switch {
	case kind == resp.Null:
		return append(dst, "(null)"...)
	case reply.IsNull():
		return append(dst, "NULL"...)
	case kind == resp.Integer, kind == resp.BigNumber:
		return append(dst, payload...)
	case kind == resp.Double:
		return append(append(dst, "(double) "...), payload...)
	case kind == resp.Boolean:
		return fmt.Appendf(dst, "#%t", reply.Text() == "t")
	case kind == resp.Status, kind == resp.Error:
		return hook.AppendQuoted(dst, string(rune(kind))+string(payload))
	}
	pair, isAggregate := brackets[kind]
	if !isAggregate {
		return hook.AppendQuoted(dst, string(payload))
	}
	dst = append(dst, pair[0]...)
	for i, item := range reply.All() {
		switch {
		case len(dst) > limit:
			return dst
		case kind == resp.Map && i%2 == 1:
			dst = append(dst, " => "...)
		case i > 0:
			dst = append(dst, ',')
		}
		dst = appendReply(dst, item, limit)
	}
	return append(dst, pair[1]...)
}
