package luavm

import (
	"cmp"
	"fmt"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Dialect names the server whose Lua a run follows. Empty means Redis70.
type Dialect string

// The dialects.
const (
	Redis70 Dialect = "redis-7.0"
	Redis72 Dialect = "redis-7.2"
	Redis74 Dialect = "redis-7.4"
	Valkey8 Dialect = "valkey-8"
)

// server is what a machine passes for.
type server struct {
	dialect *dialect.Dialect
	version string
}

func (name Dialect) server(version string) (server, error) {
	d := dialect.Named(string(cmp.Or(name, Redis70)))
	if d == nil {
		return server{}, fmt.Errorf("luavm: there is no dialect %q", name)
	}
	return server{d, cmp.Or(version, d.Version)}, nil
}

func versionMembers(product, version string) []member {
	return []member{
		{product + "_VERSION_NUM", rt.Int(dialect.VersionNumber(version))},
		{product + "_VERSION", lua.LString(version)},
	}
}

// nameRedis makes a table the global redis, with the further names that a server has for it and in it.
func (m *machine) nameRedis(globals, redis *rt.Table, s server) {
	m.vm.SetField(globals, "redis", redis)
	if name := s.dialect.ServerName; name != "" {
		m.setMembers(redis, append(versionMembers("VALKEY", s.version), member{"SERVER_NAME", lua.LString(name)}))
		m.vm.SetField(globals, "server", redis)
	}
}

var processStart = time.Now()

// clock is os.clock. The process's CPU time would count other runs, so it is the time that has passed.
func (m *machine) clock(vm *rt.VM) int {
	m.usedClock = true
	return vm.Return(rt.Number(float64(time.Since(processStart).Microseconds()) / 1e6))
}

func (m *machine) appendNumberArgument(dst []byte, f float64) []byte {
	if m.dialect.ShortNumbers {
		return number.AppendShort(dst, f)
	}
	return number.AppendDigits(dst, f, 17)
}

func (m *machine) formatDouble(f float64) string {
	if m.dialect.ShortNumbers {
		return number.FormatShortDouble(f)
	}
	return number.Format17(f)
}
