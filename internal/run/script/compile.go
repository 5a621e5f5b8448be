package script

import (
	"errors"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/run/budget"
	"github.com/luagate/luagate/luavm"
)

// compiling is a script or a library that is being compiled. It has a run's
// limits, and is ended in the same ways. It holds no locks, so it makes nobody BUSY.
type compiling struct {
	monitor     *Monitor
	source      string
	library     bool
	memoryLimit int64
	started     time.Time
	control     luavm.Control
	share       budget.Share
}

func (m *Monitor) compileScript(body string) (*Program, error) {
	c := &compiling{monitor: m, memoryLimit: m.limits.Load().memory, source: body}
	return supervise(c, func() (*Program, error) {
		return compile(body, luavm.ScriptOptions{MemoryLimit: c.memoryLimit, Control: &c.control})
	})
}

func (m *Monitor) compileLibrary(code string) (*luavm.Library, error) {
	c := &compiling{monitor: m, memoryLimit: m.limits.Load().memory, source: code, library: true}
	return supervise(c, func() (*luavm.Library, error) {
		return luavm.CompileLibrary(code, luavm.LibraryOptions{
			MemoryLimit: c.memoryLimit, Control: &c.control, Dialect: luavm.Dialect(m.Dialect().Name),
		})
	})
}

// supervise does the work of c. The text of its error is the client's reply.
func supervise[T any](c *compiling, work func() (*T, error)) (*T, error) {
	m := c.monitor
	c.share.Budget, c.share.Owner = m.budget, c
	hook.AccountOf(&c.control).Watch(&c.share)
	defer c.share.Close()
	m.enterCompile(c)
	defer m.leaveCompile(c)
	if timeout := m.limits.Load().timeout; timeout > 0 {
		defer time.AfterFunc(timeout, func() {
			m.log.Warn(endedByTimeout, zap.String("sha", c.sha()), zap.Duration("timeout", timeout))
			c.abort(timeoutError(timeout))
		}).Stop()
	}
	compiled, err := work()
	if err != nil && strings.Contains(err.Error(), refusal.MemoryLimit(c.memoryLimit)) {
		m.logMemoryLimit(c.sha(), c.memoryLimit)
	}
	return compiled, err
}

func (m *Monitor) enterCompile(c *compiling) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.started, m.compiles[c] = time.Now(), struct{}{}
	if m.refusal != nil {
		c.abort(m.refusal)
	}
}

func (m *Monitor) leaveCompile(c *compiling) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.compiles, c)
}

func (c *compiling) sha() string { return luavm.SHA([]byte(c.source)) }

func (c *compiling) isOverdue() bool {
	limit := c.monitor.TimeLimit()
	return limit > 0 && time.Since(c.started) >= limit
}

func (c *compiling) abort(cause error) { c.control.Abort(errors.New(ErrorReply(cause, false).Text())) }

func (c *compiling) Evict(size int64) {
	c.monitor.logEviction(c.sha(), size)
	c.abort(droppedError(refusal.MemoryTotal(c.monitor.limits.Load().total)))
}
