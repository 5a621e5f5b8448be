package luavm

import "sync/atomic"

// Control ends a run from outside. Its zero value is ready, and serves one Run.
// Any goroutine may call its methods, before, during or after that Run. Neither
// interrupts a call of the Host.
type Control struct {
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
