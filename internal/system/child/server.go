package child

import (
	"errors"
	"os/exec"
)

// ErrServerSignalled means that the private server ended in good order, on a signal that was not luagate's.
var ErrServerSignalled = errors.New("the private redis-server was stopped by a signal from another process: " +
	"its data is kept, so start luagate again, and in future stop luagate, which stops the server")

// ServerPath returns the program for a private server, or "" if PATH has none.
func ServerPath() string {
	for _, name := range []string{"redis-server", "valkey-server"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}
