package hook

import "sync/atomic"

// Account is the memory of one run or compile. Any goroutine may use it.
type Account struct {
	limit, alive, held atomic.Int64
	watcher            Watcher
}

// Watcher hears of each change to an Account's Memory, on the goroutine that
// makes it and before the memory is taken. It may block, and may stop the Control.
type Watcher interface{ Resize(bytes int64) }

// Watch must come before the work begins.
func (a *Account) Watch(watcher Watcher) { a.watcher = watcher }

func (a *Account) report() {
	if a.watcher != nil {
		a.watcher.Resize(a.Memory())
	}
}

// Memory returns a recent estimate of the bytes that the run or compile keeps
// alive, plus all that is charged. Garbage adds at most as much again and 4 MB.
// Once the work has ended, only the charges are left.
func (a *Account) Memory() int64 { return a.alive.Load() + a.held.Load() }

// Charge counts bytes that the Host holds for the run against its MemoryLimit.
// A negative number gives bytes back. A run that is past the limit ends as
// HaltMemory when a command's call returns without an error, whatever its reply,
// or once the script has allocated a little more.
//
// Charge reports whether the charges alone are within the limit. That serves a
// Host which gathers much in one call, or goes on after the run.
func (a *Account) Charge(bytes int64) bool {
	held, limit := a.held.Add(bytes), a.limit.Load()
	if limit > 0 && held > limit {
		return false
	}
	a.report()
	return true
}

// Open is for the engine, and sets the limit. Zero means none.
func (a *Account) Open(limit int64) { a.limit.Store(limit) }

// SetAlive is for the engine, and replaces its estimate.
func (a *Account) SetAlive(bytes int64) {
	a.alive.Store(bytes)
	a.report()
}

// Held returns the sum of the charges.
func (a *Account) Held() int64 { return a.held.Load() }

// Carrier lets a public type that embeds it have an Account without exporting it.
type Carrier struct{ account Account }

func (c *Carrier) carried() *Account { return &c.account }

// Holder is a value that embeds a Carrier: a *luavm.Control.
type Holder interface{ carried() *Account }

// AccountOf returns the Account of whatever a Control is given to.
func AccountOf(control Holder) *Account { return control.carried() }
