package script

// SetLimits takes over the limits in options that may change while scripts run.
func (m *Monitor) SetLimits(options Options) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.maxRunning = options.MaxRunning
}
