//go:build !linux

package child

import (
	"os/exec"
	"strconv"
	"syscall"
)

// start has no parent-death signal to rely on. A shell stands in for it: it
// reads a pipe that only this process writes to, which ends when we do.
func start(cmd *exec.Cmd) (func() error, error) {
	// Its own group keeps a terminal's Ctrl-C away: the parent decides when it stops.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	watcher := exec.Command("/bin/sh", "-c", `read -r _; kill "$0"`, strconv.Itoa(cmd.Process.Pid))
	watcher.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	_, err := watcher.StdinPipe()
	if err == nil {
		err = watcher.Start()
	}
	if err != nil {
		_ = cmd.Process.Kill() // err is the one to report
		_ = cmd.Wait()
		return nil, err
	}
	return func() error {
		err := cmd.Wait()
		_ = watcher.Process.Kill() // the pid that it would signal is free for reuse now
		_ = watcher.Wait()
		return err
	}, nil
}
