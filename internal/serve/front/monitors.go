package front

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/store/capture"
)

// monitors are the clients in MONITOR. The upstream would show them luagate's
// commands in the place of its clients', so luagate writes these lines itself.
type monitors struct {
	count atomic.Int64

	mu      sync.Mutex // guards the rest
	clients []*pushes
	unsent  []byte
	sending bool
}

func (m *monitors) areThere() bool { return m.count.Load() > 0 }

// set adds or removes one.
func (m *monitors) set(p *pushes, on bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.clients = slices.DeleteFunc(slices.Clone(m.clients), func(other *pushes) bool { return other == p }); on {
		m.clients = append(m.clients, p)
	}
	m.count.Store(int64(len(m.clients)))
}

// show takes lines in their order. Its caller may hold any outbox's mutex, so a goroutine sends them.
func (m *monitors) show(lines []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.unsent = append(m.unsent, lines...); !m.sending && len(m.unsent) > 0 {
		m.sending = true
		go m.send()
	}
}

func (m *monitors) send() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for len(m.unsent) > 0 {
		lines, clients := m.unsent, m.clients
		m.unsent = nil
		m.mu.Unlock()
		for _, p := range clients {
			p.showLines(lines)
		}
		m.mu.Lock()
	}
	m.sending = false
}

func (c *client) monitor(r request) {
	if c.pushes.isMonitor() { // Redis does not answer a second MONITOR
		return
	}
	c.own.drain()
	silent := r.silent
	r.silent = true
	c.relay.pass(r, hooks{observer: monitorStart{c, silent}})
}

// monitorStart writes the reply to MONITOR itself, so that no line comes before it, and none is missed behind it.
type monitorStart struct {
	client *client
	silent bool
}

func (m monitorStart) observe(_ request, reply resp.Value) resp.Value {
	p := &m.client.pushes
	p.mu.Lock()
	defer p.mu.Unlock()
	if !reply.IsError() {
		p.monitor.Store(true)
		m.client.server.monitors.set(p, true)
	}
	if !m.silent {
		p.outbox.push(reply)
	}
	return reply
}

// sighting is a request that monitors are to see once it has run.
type sighting struct {
	monitors *monitors
	commands *command.Table
	request  request
	address  string
	db       int
}

func (s *sighting) show(reply resp.Value, runs []capture.Run) {
	var lines []byte
	if queued := s.request.executes; reply.Len() == len(queued) {
		for i, each := range reply.All() {
			lines, runs = s.appendRequest(lines, queued[i], each, runs)
		}
	}
	lines, _ = s.appendRequest(lines, s.request, reply, runs)
	s.monitors.show(lines)
}

// appendRequest adds the lines of one command, and returns the runs that are left.
func (s *sighting) appendRequest(lines []byte, r request, reply resp.Value, runs []capture.Run) ([]byte, []capture.Run) {
	call, isScript := script.Request{}, script.IsRequest(r.cmd, r.args)
	if isScript {
		call, _ = script.ParseRequest(r.cmd, r.args)
	}
	ran := isScript && len(runs) > 0 && bytes.Equal(runs[0].Reply, reply) && slices.EqualFunc(runs[0].Keys, call.Keys(), bytes.Equal)
	if ran {
		lines = s.appendLine(lines, &s.db, s.address, r.cmd, r.args, nil)
		db := s.db
		for _, c := range runs[0].Calls {
			if !c.Check && !script.WasRefused(c.Reply) {
				lines = s.appendLine(lines, &db, "lua", s.commands.Lookup(c.Args), c.Args, c.Reply)
			}
		}
		return lines, runs[1:]
	}
	return s.appendLine(lines, &s.db, s.address, r.cmd, r.args, reply), runs
}

// appendLine adds a command, unless Redis would not show it, and follows its change of database.
func (*sighting) appendLine(lines []byte, db *int, from string, cmd *command.Command, args [][]byte, reply resp.Value) []byte {
	if cmd == nil || cmd.Is(command.Admin) || !cmd.Accepts(len(args)) || usage.IsRejection(reply) {
		return lines
	}
	if n, ok := resp.ParseInt(args[len(args)-1]); ok && cmd.Name == "select" && !reply.IsError() {
		*db = int(n)
	}
	now := time.Now()
	lines = fmt.Appendf(lines, "+%d.%06d [%d %s]", now.Unix(), now.Nanosecond()/1000, *db, from)
	secrets := 0
	for i, arg := range args {
		if secrets > 0 {
			secrets, lines = secrets-1, append(lines, ` "(redacted)"`...)
			continue
		}
		lines = appendQuoted(append(lines, ' '), arg)
		secrets = secretsBehind(cmd, i, arg, len(args))
	}
	return append(lines, "\r\n"...)
}

// secretsBehind returns how many credentials follow the argument at an index.
func secretsBehind(cmd *command.Command, index int, arg []byte, count int) int {
	const migrateOptions = 6
	switch migrates := cmd.Name == "migrate" && index >= migrateOptions; {
	case cmd.Name == "auth":
		return count
	case cmd.Name == "hello" && command.Equal(arg, "auth"), migrates && command.Equal(arg, "auth2"):
		return 2
	case migrates && command.Equal(arg, "auth"):
		return 1
	}
	return 0
}

func appendQuoted(dst, text []byte) []byte {
	const special, letters = "\\\"\n\r\t\a\b", `\"nrtab`
	dst = append(dst, '"')
	for _, c := range text {
		switch at := strings.IndexByte(special, c); {
		case at >= 0:
			dst = append(dst, '\\', letters[at])
		case c < ' ' || c > '~':
			dst = fmt.Appendf(dst, `\x%02x`, c)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

// senderOf returns the address in a line of the upstream's.
func senderOf(line resp.Value) string {
	_, rest, _ := strings.Cut(line.Text(), " [")
	_, rest, _ = strings.Cut(rest, " ")
	address, _, _ := strings.Cut(rest, `] "`)
	return address
}
