package upstream

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/system/child"
	"github.com/luagate/luagate/internal/system/dirlock"
)

// ErrNoRedisServer means that PATH has neither redis-server nor valkey-server.
var ErrNoRedisServer = errors.New("there is no redis-server in PATH, and no valkey-server: " +
	"install one with `apt-get install redis-server` or `brew install redis`")

// privateStopLimit is how long a private server may take to finish its AOF.
const privateStopLimit = 30 * time.Second

// Private is a redis-server that only this process can reach, and that ends with it.
type Private struct {
	Endpoint Endpoint

	process  *os.Process
	stopping atomic.Bool
	exited   chan struct{}
	err      error // set before exited is closed
}

// PrivateOptions describes a private server.
type PrivateOptions struct {
	// DataDir is where it keeps an AOF. With none it keeps nothing.
	DataDir string
	// Scripting leaves it its scripting commands, which an AOF may need.
	Scripting bool
}

// StartPrivate starts a redis-server, or else a valkey-server, by default with no
// scripting, on a Unix socket. It does not wait for the server to load its data.
func StartPrivate(options PrivateOptions) (*Private, error) {
	dataDir := options.DataDir
	path := child.ServerPath()
	if path == "" {
		return nil, ErrNoRedisServer
	}
	var inherited []*os.File
	if dataDir != "" {
		// The server keeps the lock, also while it outlives a killed luagate for a moment.
		lock, err := dirlock.Acquire(dataDir)
		if err != nil {
			return nil, err
		}
		defer lock.Close()
		inherited = append(inherited, lock)
	}
	socket, cleanUp, err := socketPath(dataDir)
	if err != nil {
		return nil, err
	}
	args := []string{"--port", "0", "--unixsocket", socket, "--unixsocketperm", "600", "--save", "", "--loglevel", "warning"}
	if dataDir == "" {
		args = append(args, "--dir", filepath.Dir(socket))
	} else {
		args = append(args, "--dir", dataDir, "--appendonly", "yes")
	}
	for _, name := range command.ScriptingCommands {
		if !options.Scripting {
			args = append(args, "--rename-command", name, "")
		}
	}
	// A file, as a pipe would break under the server's last words if we were killed.
	logPath := filepath.Join(filepath.Dir(socket), "redis.log")
	if dataDir != "" {
		logPath = filepath.Join(dataDir, "redis.log")
	}
	output, err := os.Create(logPath)
	if err != nil {
		cleanUp()
		return nil, err
	}
	defer output.Close()
	cmd := exec.Command(path, args...)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = output, output, inherited
	wait, err := child.Start(cmd)
	if err != nil {
		cleanUp()
		return nil, fmt.Errorf("cannot start %s: %w", path, err)
	}
	p := &Private{Endpoint: Endpoint{Network: "unix", Address: socket}, process: cmd.Process, exited: make(chan struct{})}
	go func() {
		p.err = p.explainEnd(wait(), logPath)
		cleanUp()
		close(p.exited)
	}()
	p.awaitSocket()
	return p, nil
}

// awaitSocket spares a normal start the warning that the upstream is down.
func (p *Private) awaitSocket() {
	for deadline := time.Now().Add(2 * time.Second); time.Now().Before(deadline); {
		if socket, err := net.Dial("unix", p.Endpoint.Address); err == nil {
			socket.Close()
			return
		}
		select {
		case <-p.exited:
			return
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// socketPath puts the socket in dir, unless that makes its path too long for one.
func socketPath(dir string) (path string, cleanUp func(), err error) {
	const name, longest = "redis.sock", 100
	if dir != "" {
		if path, err = filepath.Abs(filepath.Join(dir, name)); err != nil || len(path) <= longest {
			return path, func() {}, err
		}
	}
	dir, err = os.MkdirTemp("", "luagate")
	return filepath.Join(dir, name), func() { os.RemoveAll(dir) }, err
}

// explainEnd returns nil after Stop or SHUTDOWN. Only the log tells a signal from the latter.
func (p *Private) explainEnd(exit error, logPath string) error {
	log, _ := os.ReadFile(logPath) // an unreadable log adds nothing
	log = bytes.TrimSpace(log)
	switch {
	case exit != nil:
		return fmt.Errorf("the private redis-server failed (%w): %s", exit, log[bytes.LastIndexByte(log, '\n')+1:])
	case !p.stopping.Load() && bytes.Contains(log, []byte("Received SIG")):
		return child.ErrServerSignalled
	}
	return nil
}

// Exited is closed when the server has ended.
func (p *Private) Exited() <-chan struct{} { return p.exited }

// Stop ends the server, and reports whether it failed.
func (p *Private) Stop() error {
	p.stopping.Store(true)
	_ = p.process.Signal(syscall.SIGTERM) // it may have ended already
	defer time.AfterFunc(privateStopLimit, func() { _ = p.process.Kill() }).Stop()
	<-p.exited
	return p.err
}
