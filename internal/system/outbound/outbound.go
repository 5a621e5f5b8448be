// Package outbound remembers the addresses from which this process has connected,
// so that it can tell itself among a server's clients.
package outbound

import (
	"maps"
	"net"
	"sync"
	"syscall"
	"time"
)

// linger is how long an address counts after its connection has closed, as news of it may be on its way.
const linger = 2 * time.Second

type entry struct {
	socket syscall.RawConn
	closed time.Time // when that was first seen
}

var (
	mu      sync.Mutex // guards the rest
	entries = map[string]*entry{}
	swept   time.Time
)

// Note takes in a new connection. Only TCP has addresses that tell anything.
func Note(conn net.Conn) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	socket, err := tcp.SyscallConn()
	if err != nil {
		return
	}
	mu.Lock()
	defer mu.Unlock()
	sweep()
	entries[conn.LocalAddr().String()] = &entry{socket: socket}
}

// Has reports whether an address, as HOST:PORT, is one of this process's.
func Has(address string) bool {
	mu.Lock()
	defer mu.Unlock()
	sweep()
	return entries[address] != nil
}

func sweep() {
	if time.Since(swept) < linger {
		return
	}
	swept = time.Now()
	maps.DeleteFunc(entries, func(_ string, e *entry) bool {
		if e.closed.IsZero() && e.socket.Control(func(uintptr) {}) != nil {
			e.closed = swept
		}
		return !e.closed.IsZero() && swept.Sub(e.closed) >= linger
	})
}
