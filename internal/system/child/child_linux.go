package child

import (
	"os/exec"
	"runtime"
	"syscall"
)

func start(cmd *exec.Cmd) (func() error, error) {
	// Its own group keeps a terminal's Ctrl-C away: the parent decides when it stops.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM, Setpgid: true}
	started, ended := make(chan error), make(chan error, 1)
	go func() {
		// The signal comes when the forking thread ends, so keep that thread.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			ended <- cmd.Wait()
		}
	}()
	return func() error { return <-ended }, <-started
}
