package source

import (
	"errors"
	"fmt"
	"io"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/flat"
)

const (
	rememberedClients = 1 << 16
	// luaClient is the Conn of a script's calls.
	luaClient = 0
)

// monitorReader gives the commands of MONITOR text their clients and scripts.
type monitorReader struct {
	lines      *monitorLines
	clients    *flat.Recent[string, uint64]
	lastID     uint64
	namespaces map[string]bool
	// inMulti has the clients that have sent MULTI, and executing is the one whose queue is running.
	inMulti   *flat.Recent[uint64, bool]
	executing uint64
	// orphans counts the lua lines with no script in front. Redis 7.0.5 shows no FCALL.
	orphans int

	// ahead and err are the next line, which tells whether a script has more calls.
	ahead *capture.Record
	err   error
}

func newMonitorReader(files []*file) (*monitorReader, error) {
	m := &monitorReader{
		lines: newMonitorLines(files), namespaces: map[string]bool{},
		clients: flat.NewRecent[string, uint64](rememberedClients), inMulti: flat.NewRecent[uint64, bool](rememberedClients),
	}
	if m.advance(); m.err != nil && !errors.Is(m.err, io.EOF) {
		return nil, m.err
	}
	return m, nil
}

func (m *monitorReader) advance() {
	var line *monitorLine
	if line, m.err = m.lines.next(); m.err != nil {
		m.ahead = nil
		return
	}
	if m.ahead, line.Conn = &line.Record, m.clientID(line.client); line.namespace != "" && len(m.namespaces) < 2 {
		m.namespaces[line.namespace] = true
	}
}

func (m *monitorReader) Next() (*capture.Record, error) {
	record := m.ahead
	if record == nil {
		return nil, m.err
	}
	if m.advance(); record.Conn == luaClient {
		record.Conn = m.executing
		m.orphans++
		return record, nil
	}
	m.followTransaction(record)
	if cmd := command.Builtin().Lookup(record.Args); cmd != nil && RunsScript(cmd) {
		var calls []capture.Call
		for ; m.ahead != nil && m.ahead.Conn == luaClient; m.advance() {
			calls = append(calls, capture.Call{Args: m.ahead.Args})
		}
		record.Runs = []capture.Run{{Calls: calls}}
	}
	return record, nil
}

func (m *monitorReader) followTransaction(r *capture.Record) {
	m.executing = luaClient
	switch name := r.Args[0]; {
	case command.Equal(name, "multi"):
		m.inMulti.Put(r.Conn, true)
	case command.Equal(name, "exec"), command.Equal(name, "discard"), command.Equal(name, "reset"):
		m.inMulti.Delete(r.Conn)
	default:
		if open, _ := m.inMulti.Get(r.Conn); open {
			m.executing = r.Conn
		}
	}
}

// RunsScript reports whether a command runs a script or a function.
func RunsScript(cmd *command.Command) bool {
	switch cmd.Name {
	case "eval", "eval_ro", "evalsha", "evalsha_ro", "fcall", "fcall_ro":
		return true
	}
	return false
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

func (m *monitorReader) warnings() (warnings []string) {
	if m.orphans > 0 {
		warnings = append(warnings, fmt.Sprintf("lua lines with no script in front, which were taken as plain commands: %d", m.orphans))
	}
	if len(m.namespaces) > 1 {
		warnings = append(warnings, "the text has several namespaces, which all count as database 0")
	}
	return warnings
}
