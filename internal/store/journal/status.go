package journal

import "time"

// Status is a snapshot for INFO and metrics. No text in it holds a password.
type Status struct {
	File    FileStatus
	Mirrors []MirrorStatus // in the order of Options.Mirrors
}

// FileStatus describes the journal's file.
type FileStatus struct {
	Enabled bool
	Size    int64 // of the whole entries in the file
	// LastError is why writes are refused now. It is empty while all is well.
	LastError string
	// Uncertain is why the file may lack writes, or repeat one wrongly. It is empty if nothing says so.
	Uncertain string
}

// MirrorStatus describes one mirror.
type MirrorStatus struct {
	Address   string
	Connected bool
	// Diverged stays set until the process ends. Reason is its first cause.
	Diverged bool
	Reason   string
	// Lost counts the entries that were dropped, refused or left unanswered.
	Lost int64
	// The backlog includes entries that were sent and await their replies.
	BacklogEntries int
	BacklogBytes   int64
	// Lag is the age of the oldest entry in the backlog.
	Lag time.Duration
}

// Status returns the present state.
func (j *Journal) Status() Status {
	var status Status
	j.mu.Lock()
	status.File.Uncertain = j.uncertain
	j.mu.Unlock()
	if j.file != nil {
		status.File.Enabled, status.File.Size = true, j.file.size.Load()
		if failure := j.file.failure.Load(); failure != nil {
			status.File.LastError = failure.reason
		}
	}
	for _, m := range j.mirrors {
		status.Mirrors = append(status.Mirrors, m.status())
	}
	return status
}
