package script

import "time"

// limits are the options that may change while scripts run.
type limits struct {
	maxRunning    int
	timeout       time.Duration
	memory, total int64
}

// SetLimits takes over the limits in options. A script that is running keeps
// its own memory limit, and gets the others at once.
func (m *Monitor) SetLimits(options Options) {
	m.limits.Store(&limits{options.MaxRunning, options.Timeout, options.MemoryLimit, options.MemoryTotal})
	m.budget.SetLimit(options.MemoryTotal)
	m.rouse()
}
