package txn

import (
	"bytes"
	"maps"
	"time"
	"unsafe"
)

// What things cost beyond their bytes, near enough.
const (
	callCost = int(unsafe.Sizeof(call{})) + 100 // with its place in the view and in a batch
	keyCost  = int(unsafe.Sizeof(key{})) + 50   // with its place in the table
	argCost  = int(unsafe.Sizeof([]byte{}))
)

// farOff is how distant a deadline must be for a run that is short of memory to forget it.
const farOff = time.Hour

// memory is an estimate of what the scripts of a Txn have made it hold, in bytes.
type memory struct {
	// loose is what shed can free, facts aside. The other two it cannot.
	loose, deadlines, effects int
	// These are how far the count has come.
	keysSeen, factsSeen int
}

// Weigh returns the bytes that a command's arguments take.
func Weigh(args [][]byte) int {
	weight := len(args) * argCost
	for _, arg := range args {
		weight += len(arg)
	}
	return weight
}

// Trim must follow each Call of a Script. It returns the bytes that t holds. If
// those that it could free are more than room, it frees them first, for which
// it may write early. Its error is one that Call could have returned.
func (t *Txn) Trim(room int64) (held int64, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := &t.memory
	if t.countCall(); int64(m.loose+t.reads.weight) > room {
		t.shed()
	}
	for j := &t.job.changes; j.weighed < len(j.effects); j.weighed++ {
		m.effects += 2*argCost + Weigh(j.effects[j.weighed].Args)
	}
	return int64(m.loose + t.reads.weight + m.deadlines + m.effects), t.halted()
}

// countCall adds what the last call has left behind.
func (t *Txn) countCall() {
	m, c := &t.memory, t.reads.asker
	if c == nil {
		return
	}
	newKeys, newFacts := len(t.keys.all)-m.keysSeen, t.reads.weight != m.factsSeen
	m.keysSeen, m.factsSeen = len(t.keys.all), t.reads.weight
	m.loose += newKeys * keyCost
	buffered := t.buffer.calls
	if c.changes() || len(buffered) > 0 && buffered[len(buffered)-1] == c || len(t.job.tracked) > 0 {
		m.loose += callCost + 2*Weigh(c.Args) + len(c.Told) + len(c.reply) // a batch has the arguments again
		return
	}
	if newKeys > 0 || newFacts { // they point into the arguments
		m.loose += Weigh(c.Args)
	}
	if len(c.reply) <= largeFact { // it shares its memory with facts
		m.loose += len(c.reply)
	}
	t.reads.asker = nil
	t.buffer.slab.giveBack(c)
}

// giveBack clears an item that nothing uses any more. If it was the last to be taken, it is the next too.
func (s *slab[T]) giveBack(item *T) {
	var zero T
	*item = zero
	if last := len(s.chunk) - 1; last >= 0 && item == &s.chunk[last] {
		s.chunk = s.chunk[:last]
	}
}

// shed commits the buffer, and drops all that the upstream can tell again.
func (t *Txn) shed() {
	t.writeEarly(Size)
	if t.verifyGuesses(); t.halted() != nil || len(t.buffer.calls) > 0 {
		return
	}
	t.trackRest(t.job)
	t.forgetFacts()
	t.reads.asker, t.buffer.slab = nil, slab[call]{}
	t.batch = newBatch()
	t.batch.room = int(t.engine.ReplyLimit.Load())
	t.job.changes.unrepeatable = true // the journal would need to know which keys were missing
	t.forgetKeys()
}

// forgetKeys keeps only the keys whose deadline may yet matter. No call or fact may be left.
func (t *Txn) forgetKeys() {
	old, m := t.keys.all, &t.memory
	t.keys, t.clock.wantedFields, m.deadlines = keyTable{}, nil, 0
	for _, k := range old {
		maps.DeleteFunc(k.fields, func(_ string, f *field) bool { return !f.isMortal() || time.Until(f.due) > farOff })
		if l := k.life; l.truth != nil || l.state == lost || l.isDueWithin(farOff) || hasFields(k) {
			kept := t.keys.get(k.db, bytes.Clone(k.Name))
			kept.life, kept.fields = l, k.fields
			m.deadlines += (1+len(k.fields))*keyCost + len(k.Name)
		}
		*k = key{}
	}
	t.findNextDeadline()
	m.loose, m.keysSeen, m.factsSeen = 0, len(t.keys.all), 0
}
