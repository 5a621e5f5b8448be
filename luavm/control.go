package luavm

import (
	"sync/atomic"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// accountCarrier is for hook.AccountOf. The alias keeps the embedded field unexported.
type accountCarrier = hook.Carrier

// Control ends a run or a compile from outside. Its zero value is ready, and
// serves one compile, one Run, or one after the other. Any goroutine may call its
// methods, before, during or after those. Neither interrupts a call of the Host.
type Control struct {
	accountCarrier
	stop  atomic.Bool
	cause atomic.Pointer[error]
}

// Kill ends the run with the error reply of SCRIPT KILL.
func (c *Control) Kill() { c.stop.Store(true) }

// Abort ends the run and makes Run return err. The first Abort wins, also over Kill.
func (c *Control) Abort(err error) {
	c.cause.CompareAndSwap(nil, &err)
	c.stop.Store(true)
}

// IsStopped reports whether Kill or Abort has been called.
func (c *Control) IsStopped() bool { return c.stop.Load() }

func (c *Control) aborted() error {
	if cause := c.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (c *Control) account() *hook.Account { return hook.AccountOf(&c.accountCarrier) }

// govern returns the limits of a run that c controls.
func (c *Control) govern(seed int32, memoryLimit int64) rt.Run {
	c.account().Open(memoryLimit)
	return rt.Run{Seed: seed, MemoryLimit: memoryLimit, Stop: &c.stop, Account: c.account()}
}
