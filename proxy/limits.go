package proxy

import (
	"math"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/system/ram"
)

func (p *Proxy) limits(c config.Config) front.Limits {
	return front.Limits{
		Scripts: script.Options{
			MemoryLimit: int64(c.ScriptMemory), MemoryTotal: ram.ForScripts(int64(c.ScriptMemoryTotal)),
			MaxRunning: c.MaxScripts, Timeout: time.Duration(c.ScriptTimeout),
		},
		Cache: int64(c.ScriptCache), Output: int64(c.ClientOutputLimit), Clients: p.clientLimit(c.MaxClients),
	}
}

// clientLimit lowers --max-clients to what the process has file descriptors for,
// so that further clients get an error and do not hang.
func (p *Proxy) clientLimit(wanted int) int {
	const perClient = 2              // its socket, and its own connection to the upstream
	forOthers := lanes.MaxLanes + 32 // and listeners, files and the claim
	if p.config.Isolation == "watch" {
		forOthers += lanes.MaxLoans
	}
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return wanted
	}
	allowed := int(min(files.Cur, math.MaxInt32))
	fitting := (allowed - min(forOthers, allowed/4)) / perClient
	if fitting < wanted {
		level := zap.InfoLevel // some systems' usual limit is a little short of the default
		if fitting < wanted/2 {
			level = zap.WarnLevel
		}
		p.log.Log(level, "the limit on open files leaves room for fewer clients than --max-clients: "+
			"raise it with ulimit -n or systemd's LimitNOFILE, or lower --max-clients",
			zap.Int("clients", fitting), zap.Int("files", allowed), zap.Int("needed", perClient*min(wanted, math.MaxInt32)+forOthers))
	}
	return min(wanted, fitting)
}
