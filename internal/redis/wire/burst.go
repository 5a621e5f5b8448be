package wire

// Flusher has output to write.
type Flusher interface{ Flush() }

// Burst stands for the replies that arrived together. It lets receivers answer
// many of them with one write.
type Burst struct {
	flushers []Flusher
	resumed  bool
}

// FlushLater calls f.Flush at the end of the burst, or now if b is nil.
func (b *Burst) FlushLater(f Flusher) {
	switch {
	case b == nil:
		f.Flush()
	case len(b.flushers) == 0 || b.flushers[len(b.flushers)-1] != f:
		b.flushers = append(b.flushers, f)
	}
}

// Resumed says that a reply has woken a goroutine which is likely to send more.
func (b *Burst) Resumed() {
	if b != nil {
		b.resumed = true
	}
}

// End makes the flushes that were put off.
func (b *Burst) End() {
	b.resumed = false
	for _, f := range b.flushers {
		f.Flush()
	}
	clear(b.flushers)
	b.flushers = b.flushers[:0]
}
