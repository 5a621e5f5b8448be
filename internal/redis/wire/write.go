package wire

import (
	"runtime"
	"time"
)

// mayWrite holds requests back while a nearby upstream is busy with several, so
// that both sides make fewer system calls. Their replies would come behind those
// anyway. Across a network it would add a round trip.
func (c *Conn) mayWrite() bool {
	const several = 3
	return len(c.unsent) > 0 && (c.nearby == nil || c.paced.Load() || c.awaited.Load()-c.unwritten < several)
}

func (c *Conn) startFlush() {
	if !c.flushing && c.mayWrite() {
		c.flushing = true
		go c.flusher()
	}
}

func (c *Conn) flush() {
	if c.shared {
		runtime.Gosched() // clients that are ready to run get into this write
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.mayWrite() {
		out := c.unsent
		c.unsent, c.spare, c.unwritten, c.writing = c.spare[:0], nil, 0, true
		c.mu.Unlock()
		if _, err := c.socket.Write(out); err != nil {
			// Replies may still be on their way, such as the reason for the close.
			c.closed.Store(true)
			_ = c.socket.SetReadDeadline(time.Now().Add(time.Second)) // fails only if closed
		}
		c.mu.Lock()
		c.writing = false
		if cap(out) <= privateReadBuffer || c.shared && cap(out) <= 4*sharedReadBuffer {
			c.spare = out
		}
	}
	c.flushing = false
}

// endBurst runs on the reader when it has handed out all the replies that it has.
func (c *Conn) endBurst(burst *Burst) {
	if c.nearby != nil {
		// Scripts that take turns on one key wait for each other's round trips.
		// Their next commands go out first, and the upstream works on them while
		// the reply is written to the client.
		takingTurns := burst.resumed && len(burst.flushers) == 1
		if takingTurns {
			runtime.Gosched()
		}
		c.mu.Lock()
		if takingTurns && !c.writing && c.mayWrite() {
			if c.unsent = c.unsent[:copy(c.unsent, c.nearby.TryWrite(c.unsent))]; len(c.unsent) == 0 {
				c.unwritten = 0
			}
		}
		c.startFlush()
		c.mu.Unlock()
	}
	burst.End()
}
