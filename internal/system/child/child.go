// Package child starts processes that do not outlive this one.
package child

import "os/exec"

// Start starts cmd so that it gets SIGTERM when this process ends, even by
// kill -9. The caller must call wait once, in place of cmd.Wait.
func Start(cmd *exec.Cmd) (wait func() error, err error) { return start(cmd) }
