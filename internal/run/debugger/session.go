package debugger

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
)

// linesPerCheck is how many lines run between two looks at the clock.
const linesPerCheck = 1 << 14

// session is the state of the prompt. It is the run's script.Debugger. All its
// texts are those of Redis 7.0.15, on which redis-cli relies for its colours.
type session struct {
	client   Client
	source   []string
	patience func() time.Duration
	commands atomic.Int64 // received so far; another goroutine reads it
	output

	line        int
	breakpoints []int
	// stepping makes the next line a stop. Calls are shown only meanwhile.
	stepping  bool
	requested bool // redis.breakpoint was called
	// detached means that no more commands can come. The script then runs on, as
	// in Redis, so that it does not leave half of its writes.
	detached bool
	resumed  time.Time
	linesRun int
}

func newSession(client Client, body []byte, patience func() time.Duration) *session {
	s := &session{client: client, patience: patience, stepping: true, output: output{maxLen: defaultMaxLen}}
	if text := strings.TrimRight(string(body), "\r\n"); text != "" {
		s.source = strings.Split(text, "\n")
	}
	return s
}

// Line stops if there is a reason to, and serves the prompt until a command lets the script go on.
func (s *session) Line(line int, pause hook.Pause) {
	s.line = line
	reason := s.reasonToStop()
	if reason == "" {
		return
	}
	s.stepping, s.requested = false, false
	s.makeRoom()
	s.printf("* Stopped at %d, stop reason = %s", line, reason)
	s.printSource(line)
	defer func() { s.resumed, s.linesRun = time.Now(), 0 }()
	for goOn := false; !goOn; {
		s.client.Send(s.take())
		words, err := s.client.Receive()
		if err != nil {
			s.detached = true
			if _, wrong := errors.AsType[resp.ProtocolError](err); wrong {
				pause.Raise("protocol error")
			}
			return
		}
		s.commands.Add(1)
		goOn = s.execute(pause, words)
	}
}

func (s *session) reasonToStop() string {
	s.linesRun++
	switch {
	case s.detached:
	case s.requested:
		return "redis.breakpoint() called"
	case slices.Contains(s.breakpoints, s.line):
		return "break point"
	case s.stepping:
		return "step over"
	case s.linesRun%linesPerCheck == 0 && time.Since(s.resumed) >= s.patience():
		return "timeout reached, infinite loop?"
	}
	return ""
}

func (s *session) printSource(line int) {
	text, arrow, mark := "<out of range source code line>", "  ", " "
	if line >= 1 && line <= len(s.source) {
		text, _, _ = strings.Cut(s.source[line-1], "\x00")
	}
	if line == s.line {
		arrow = "->"
	}
	if slices.Contains(s.breakpoints, line) {
		mark = "#"
	}
	s.printf("%s%s%-3d %s", arrow, mark, line, text)
}

// end tells redis-cli that the next frame is the script's reply.
func (s *session) end() {
	s.makeRoom()
	s.printf("<endsession>")
	s.client.Send(s.take())
}

// Breakpoint makes the next line a stop.
func (s *session) Breakpoint() { s.requested = true }

// Debug shows values at the next stop.
func (s *session) Debug(values []hook.Value) {
	text := fmt.Appendf(nil, "<debug> line %d: ", s.line)
	for i, value := range values {
		if i > 0 {
			text = append(text, ", "...)
		}
		if len(text) <= s.room() {
			text = value.Append(text, s.room())
		}
	}
	s.print(text)
}

// Error shows an error that the script may yet catch.
func (s *session) Error(message string) {
	if s.stepping {
		s.printf("<error> %s", message)
	}
}

// Calling shows a command.
func (s *session) Calling(args [][]byte) {
	if !s.stepping {
		return
	}
	const shown = 10
	text := []byte("<redis>")
	for _, arg := range args[:min(len(args), shown)] {
		text = append(append(text, ' '), arg[:min(len(arg), maxOutput)]...)
	}
	if len(args) > shown {
		text = fmt.Appendf(text, " ... (%d more)", len(args)-shown-1) // Redis's own miscount
	}
	s.print(text)
}

// Refused shows why a command did not run.
func (s *session) Refused(refusal resp.Value) {
	if message, plain := strings.CutPrefix(refusal.Text(), "ERR "); plain {
		s.Error(message)
	} else {
		s.Error("-" + message)
	}
}

// Answered shows a command's reply.
func (s *session) Answered(reply resp.Value) {
	if reply.IsError() {
		s.Error("-" + reply.Text())
	}
	if s.stepping {
		s.printTrimmed(appendReply([]byte("<reply> "), reply, s.limit()))
	}
}
