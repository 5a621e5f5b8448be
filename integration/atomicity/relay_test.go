package atomicity

import (
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// relay stands for the network between luagate and its upstream. It can stop
// one command on its way, for the test to decide what becomes of it.
type relay struct {
	t    *testing.T
	addr string

	mu      sync.Mutex // guards the rest
	matches func(args []string) bool
	caught  *link
}

// link is one relayed connection.
type link struct {
	gate, upstream net.Conn
	muted          atomic.Bool   // replies are thrown away
	ended          chan struct{} // the upstream has closed its side
	command        []byte        // the one that was stopped
	resumed        chan struct{}
}

func startRelay(t *testing.T, upstream string) *relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	r := &relay{t: t, addr: listener.Addr().String()}
	go func() {
		for {
			gate, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(gate, upstream)
		}
	}()
	return r
}

func (r *relay) serve(gate net.Conn, addr string) {
	defer gate.Close()
	upstream, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer upstream.Close()
	l := &link{gate: gate, upstream: upstream, ended: make(chan struct{}), resumed: make(chan struct{})}
	go l.carryReplies()
	for requests := resp.NewReader(gate, 16<<10); ; {
		command, err := requests.Next()
		if err != nil {
			return
		}
		if r.catches(l, command) {
			select {
			case <-l.resumed:
			case <-l.ended:
				return
			}
		}
		if _, err := upstream.Write(command); err != nil {
			return
		}
	}
}

func (l *link) carryReplies() {
	defer close(l.ended)
	_, _ = io.Copy(l, l.upstream) // either way, the link has ended
	l.gate.Close()
}

func (l *link) Write(replies []byte) (int, error) {
	if l.muted.Load() {
		return len(replies), nil
	}
	return l.gate.Write(replies)
}

func (r *relay) catches(l *link, command resp.Value) bool {
	var args []string
	for _, arg := range command.All() {
		args = append(args, arg.Text())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.matches == nil || !r.matches(args) {
		return false
	}
	l.command, r.caught, r.matches = command.Clone(), l, nil
	return true
}

// trap stops the next command that matches, or none if that is nil.
func (r *relay) trap(matches func(args []string) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.matches, r.caught = matches, nil
}

func (r *relay) trapCommand(args ...string) {
	r.trap(func(sent []string) bool { return slices.Equal(sent, args) })
}

// trapped returns the link of the command that was stopped, or nil.
func (r *relay) trapped() *link {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.caught
}

func (r *relay) await() *link {
	r.t.Helper()
	testenv.Eventually(r.t, "a command to reach the relay", func() bool { return r.trapped() != nil })
	return r.trapped()
}

// resume lets the command go on, as if nothing had happened.
func (l *link) resume() { l.resumed <- struct{}{} }

// lose breaks the connection in front of the command.
func (l *link) lose() {
	l.upstream.Close()
	<-l.ended
}

// sever breaks the connection for luagate, while the upstream knows nothing of it.
func (l *link) sever() {
	l.muted.Store(true)
	l.gate.Close()
}

// deliver hands the command to the upstream, and breaks the connection before its reply.
func (l *link) deliver() {
	l.muted.Store(true)
	// Both fail if the upstream has dropped the connection.
	_, _ = l.upstream.Write(l.command)
	_ = l.upstream.(*net.TCPConn).CloseWrite()
	<-l.ended
}
