package front

import (
	"cmp"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/usage"
)

// presence is what others may see of a client. Only its own goroutine changes it.
type presence struct {
	origin atomic.Pointer[usage.Origin]
	// local is the address that it has connected to.
	local string

	command atomic.Pointer[command.Command]
	active  atomic.Int64 // by usage.Now
	// queued is one more than the commands in its MULTI, or 0 outside of one.
	queued  atomic.Int64
	blocked atomic.Bool
}

func (p *presence) open(conn net.Conn) {
	address := conn.RemoteAddr().String()
	if p.local = conn.LocalAddr().String(); conn.LocalAddr().Network() == "unix" {
		p.local += ":0"
		address = p.local
	}
	p.origin.Store(&usage.Origin{Address: address})
	p.active.Store(int64(usage.Now()))
}

func (p *presence) address() string { return p.origin.Load().Address }

// monitorAddress is the address as MONITOR writes it.
func (p *presence) monitorAddress() string {
	if path, isUnix := strings.CutSuffix(p.address(), ":0"); isUnix {
		return "unix:" + path
	}
	return p.address()
}

func (p *presence) rename(name []byte) {
	p.origin.Store(&usage.Origin{Address: p.address(), Name: string(name)})
}

func (p *presence) noteRequest(r request) {
	if p.active.Store(int64(r.began)); p.command.Load() != r.cmd {
		p.command.Store(r.cmd)
	}
}

// noteQueue takes the client's open MULTI, or nil.
func (p *presence) noteQueue(open *commandQueue) {
	if open != nil {
		p.queued.Store(int64(len(open.queued)) + 1)
	} else if p.queued.Load() != 0 {
		p.queued.Store(0)
	}
}

// correct changes the fields of the client's line in CLIENT LIST that the upstream cannot know.
func (p *presence) correct(line string) string {
	fields := strings.Fields(line)
	queued := p.queued.Load()
	for i, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		switch name {
		case "addr":
			value = p.address()
		case "laddr":
			value = p.local
		case "idle":
			value = strconv.FormatInt(int64((usage.Now()-time.Duration(p.active.Load()))/time.Second), 10)
		case "cmd":
			if value = "NULL"; p.command.Load() != nil {
				value = p.command.Load().Name
			}
		case "multi":
			if queued > 0 {
				value = strconv.FormatInt(queued-1, 10)
			}
		case "flags":
			value = p.flags(value, queued > 0)
		default:
			continue
		}
		fields[i] = name + "=" + value
	}
	return strings.Join(fields, " ") + "\n"
}

// flags puts its own in the place where Redis has them.
func (p *presence) flags(theirs string, inMulti bool) string {
	rest := strings.TrimLeft(theirs, "OSMP")
	flags := theirs[:len(theirs)-len(rest)]
	if inMulti && !strings.Contains(rest, "x") {
		flags += "x"
	}
	if p.blocked.Load() && !strings.Contains(rest, "b") {
		flags += "b"
	}
	if rest = strings.NewReplacer("N", "", "U", "").Replace(rest); strings.HasSuffix(p.local, ":0") {
		rest += "U"
	}
	return cmp.Or(flags+rest, "N")
}
