package benchmarks

import (
	"bytes"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

// slowLink is a TCP relay that stands for a distant server. Each chunk is late
// by itself, so requests still pipeline. The whole delay is on the way to the
// server, because Go's timers cannot keep half a millisecond.
type slowLink struct {
	port  int
	delay time.Duration

	chunks, held atomic.Int64 // held is their total wait, in nanoseconds
}

type chunk struct {
	data    []byte
	arrived time.Time
}

func startSlowLink(b *testing.B, server string, delay time.Duration) *slowLink {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { listener.Close() })
	l := &slowLink{port: listener.Addr().(*net.TCPAddr).Port, delay: delay}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go l.serve(client, server)
		}
	}()
	return l
}

func (l *slowLink) serve(client net.Conn, addr string) {
	defer client.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	underWay := make(chan chunk, 4096)
	go readChunks(client, underWay)
	go l.deliver(underWay, server)
	_, _ = io.Copy(client, server) // either way, the connection has ended
}

func readChunks(client net.Conn, underWay chan<- chunk) {
	defer close(underWay)
	buffer := make([]byte, 64<<10)
	for {
		n, err := client.Read(buffer)
		if err != nil {
			return
		}
		underWay <- chunk{bytes.Clone(buffer[:n]), time.Now()}
	}
}

func (l *slowLink) deliver(underWay <-chan chunk, server net.Conn) {
	defer server.Close()
	for c := range underWay {
		time.Sleep(l.delay - time.Since(c.arrived))
		l.chunks.Add(1)
		l.held.Add(int64(time.Since(c.arrived)))
		_, _ = server.Write(c.data) // serve sees a broken connection too, and ends the client's
	}
}

// meanDelayMS is what the link has really added so far. Timers are late under load.
func (l *slowLink) meanDelayMS() float64 {
	return float64(l.held.Load()) / float64(l.chunks.Load()) / float64(time.Millisecond)
}

// roundTripMS is the median time of a PING through the link.
func (l *slowLink) roundTripMS(b *testing.B) float64 {
	c := testenv.Dial(b, testenv.Loopback(l.port))
	defer c.Close()
	samples := make([]float64, 101)
	for i := range samples {
		began := time.Now()
		c.Want("+PONG\r\n", "PING")
		samples[i] = float64(time.Since(began)) / float64(time.Millisecond)
	}
	return median(samples)
}
