package txn

import (
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/view"
)

// reads is the state of the round trips that change nothing.
type reads struct {
	// wanted go with the next trip.
	wanted  []*view.Fact
	guesses []guess
	brought []brought
	// asker is the call that facts are needed for, and certain says that no guess will do.
	asker   *call
	certain bool
	weight  int // bytes of facts

	wantsTime bool
	// upstreamTime is what TIME said at timeAsked.
	upstreamTime, timeAsked time.Time
}

func (r *reads) recycled() reads {
	return reads{wanted: emptied(r.wanted), guesses: emptied(r.guesses), brought: emptied(r.brought)}
}

// The bits of view.Fact.Marks.
const (
	// considered means that its script's plan has it, or never will.
	considered = 1 << iota
	guessed
)

// source is a Txn as the view's Source.
type source Txn

func (s *source) Want(f *view.Fact) {
	if f.Reply == nil && !f.Wanted {
		f.Wanted, s.reads.wanted = true, append(s.reads.wanted, f)
	}
}

func (s *source) Get(f *view.Fact) {
	t := (*Txn)(s)
	if t.use(f); f.Reply != nil || t.undo.how != notUndone || t.err != nil || t.protocol != resp.RESP2 {
		return
	}
	s.Want(f)
	site := t.siteOf(f)
	if t.guess(f, site) {
		return
	}
	for f.Reply == nil && t.ask(t.keys.of(f.Key).db, nil) { // again, if its key expired meanwhile
		s.Want(f)
	}
	site.observe(f)
}

func (s *source) Ask(args [][]byte) resp.Value {
	t := (*Txn)(s)
	c := &call{Op: view.Op{Args: args}, protocol: t.protocol}
	t.ask(t.db, c)
	return c.reply
}

func (s *source) Deadline(named *view.Key) (int64, bool) {
	t := (*Txn)(s)
	k := t.keys.of(named)
	if k.life.state == unasked {
		t.learnLives([]*key{k})
	}
	return t.trueDeadline(k)
}

// largeFact is the size of a reply that is not kept in case the script reads it again.
const largeFact = 64 << 10

// read serves a call that no buffered write bears on. It goes upstream as it is.
func (t *Txn) read(c *call) resp.Value {
	if obstacle := BlindSpot(c.Command, c.allSlots); obstacle != "" && t.watches() {
		t.abandon(unprotected(c.Command.Name, obstacle, changeTheScript))
		return nil
	}
	if c.blocks { // outside MULTI it would wait
		block, _ := c.Command.ParseBlock(c.Args)
		if _, refusal := block.Timeout(c.Args); refusal != nil {
			return refusal
		}
		c.Args = block.WithoutWaiting(c.Args)
	}
	if t.reads.weight > maxBytes && t.buffer.writes == 0 && len(t.group.jobs) == 1 {
		t.verifyGuesses()
		t.forgetFacts()
	}
	if f := t.factOf(c); f != nil {
		(*source)(t).Get(f)
		reply := f.Reply
		if len(reply) > largeFact {
			t.reads.weight -= len(reply)
			f.Retract()
		}
		return reply
	}
	for t.ask(c.db, c) { // again, if a key expired meanwhile
		if c.reply != nil {
			break
		}
	}
	return c.reply
}

// factOf returns the fact that a read amounts to, or nil if its reply can change while its first key does not.
func (t *Txn) factOf(c *call) *view.Fact {
	const often = 16
	name := c.Command.Name
	if !t.usesView() || c.protocol != resp.RESP2 || !view.Covers(c.Command) || len(c.Keys) != 1 || name == "ttl" || name == "pttl" {
		return nil
	}
	f := c.Keys[0].Fact(name, c.Args[2:]...)
	if f.Uses > often && t.job.isSlow() {
		return nil // it polls, for something that bypasses luagate
	}
	return f
}

// ask makes one round trip: the wanted facts of a database and, unless it is nil,
// a read that is no fact. Each key that is new has its deadline asked too. It
// reports whether the jobs can go on.
func (t *Txn) ask(db int, c *call) bool {
	protocol, r := t.protocol, &t.reads
	if c != nil {
		protocol = c.protocol
	}
	if !t.outrunsExpiry() {
		t.protect()
	}
	if len(t.group.jobs) > 1 && t.running && t.job.trips > maxGuestTrips && !t.isAlone() {
		return false
	}
	b := t.openBatch(db, protocol)
	if b == nil {
		return false
	}
	var facts []*view.Fact
	if protocol == resp.RESP2 {
		facts = t.takeWanted(db)
	}
	t.askLivesOf(db, facts, c)
	fields := t.askFieldsOf(db, facts, c)
	first, asksTime := len(b.position), r.wantsTime && protocol == resp.RESP2
	for _, f := range facts {
		b.addFact(f)
	}
	reads := c != nil && c.Args != nil
	if reads {
		c.index = b.add(c.Args...)
	}
	if asksTime {
		b.add(timeWord)
	}
	sent, ok := t.query(false)
	if !ok {
		return false
	}
	if t.watches() {
		t.noteWatchedReads(facts, b.replies[first:], c)
	}
	for i, f := range facts {
		t.learn(f, b.replies[first+i])
	}
	if reads {
		t.takeRead(c, b.replies[c.index])
	}
	if asksTime {
		t.learnTime(b.replies[len(b.replies)-1])
	}
	if vanished := t.learnAskedLives(fields, sent); vanished && c != nil {
		c.reply = nil
	}
	if t.settleGuesses(); !t.outrunsExpiry() && slices.ContainsFunc(t.clock.wantedFields, func(q fieldQuestion) bool { return q.key.db == db }) {
		return t.ask(db, nil) // listed fields could expire while it computes
	}
	return t.undo.how == notUndone && t.err == nil
}

func (t *Txn) takeRead(c *call, reply resp.Value) {
	c.reply = t.hideFields(c, t.hide(c.Command, c.Keys, reply))
	if c.Command != nil && len(c.Keys) == 1 {
		t.noteListing(t.keys.of(c.Keys[0]), c.Command.Name, c.reply)
	}
}

func (t *Txn) askLivesOf(db int, facts []*view.Fact, c *call) {
	for _, f := range facts {
		t.askLife(t.keys.of(f.Key))
	}
	if !t.outrunsExpiry() && db == t.db { // it cannot start over to see them all at one moment
		for _, k := range t.enlistDeclaredKeys() {
			t.askLife(k)
		}
	}
	for i := 0; c != nil && i < len(c.Keys); i++ {
		t.askLife(t.keys.of(c.Keys[i]))
	}
}

func (t *Txn) askFieldsOf(db int, facts []*view.Fact, c *call) []fieldQuestion {
	if !t.fieldsExpire() {
		t.clock.wantedFields = nil
		return nil
	}
	for _, f := range facts {
		t.wantFields(t.keys.of(f.Key), fieldsNamed(f.Name, f.Rest), false)
	}
	if c != nil && c.fields() != nil {
		t.wantFields(t.keys.of(c.Keys[0]), c.fields(), false)
	}
	return t.askFields(db)
}

// takeWanted returns the wanted facts of a database, which are valid until the next Want.
func (t *Txn) takeWanted(db int) []*view.Fact {
	r := &t.reads
	all := r.wanted
	if r.wanted = all[:0]; !slices.ContainsFunc(all, func(f *view.Fact) bool { return t.keys.of(f.Key).db != db }) {
		return all
	}
	var taken []*view.Fact
	for _, f := range all {
		if t.keys.of(f.Key).db == db {
			taken = append(taken, f)
		} else {
			r.wanted = append(r.wanted, f)
		}
	}
	return taken
}

func (t *Txn) learn(f *view.Fact, reply resp.Value) {
	const overhead = 200
	if held := t.keys.of(f.Key).life.truth; held != nil {
		reply = held.show(f.Name, reply)
	}
	f.Wanted, f.Marks = false, f.Marks&^guessed
	f.Learn(reply)
	t.noteListing(t.keys.of(f.Key), f.Name, reply)
	t.reads.weight += len(reply) + overhead
}

// forgetFacts drops all that was read, but for deadlines. No write may be buffered.
func (t *Txn) forgetFacts() {
	for _, k := range t.keys.all {
		k.Forget()
	}
	r := &t.reads
	r.wanted, r.guesses, r.weight = emptied(r.wanted), emptied(r.guesses), 0
}

var timeWord = []byte("TIME")

// tellTime asks the upstream once, and carries its time forward by luagate's clock.
func (t *Txn) tellTime(c *call) resp.Value {
	r := &t.reads
	if c.script != nil {
		c.script.Profile.noteTime()
	}
	if t.watches() {
		if t.watchDeclaredKeys(); t.stopped() != nil {
			return nil
		}
	}
	if r.timeAsked.IsZero() {
		r.wantsTime = false
		t.learnTime(t.read(c))
		if r.timeAsked.IsZero() {
			return c.reply
		}
	}
	micros := r.upstreamTime.Add(time.Since(r.timeAsked)).UnixMicro()
	// Limiters use the time as a member, so no two runs get the same. A clock that was set back is followed.
	for {
		last, next := t.engine.lastTime.Load(), micros
		if behind := last - micros; behind >= 0 && behind < time.Second.Microseconds() {
			next = last + 1
		}
		if t.engine.lastTime.CompareAndSwap(last, next) {
			return TimeReply(time.UnixMicro(next))
		}
	}
}

func (t *Txn) learnTime(reply resp.Value) {
	seconds, ok := resp.ParseInt(reply.At(0).Bytes())
	micros, _ := resp.ParseInt(reply.At(1).Bytes())
	if t.reads.wantsTime = false; ok {
		t.reads.upstreamTime, t.reads.timeAsked = time.Unix(seconds, micros*1000), time.Now()
	}
}

// TimeReply returns what TIME answers at a time.
func TimeReply(now time.Time) resp.Value {
	return resp.AppendCommand(nil, strconv.FormatInt(now.Unix(), 10), strconv.Itoa(now.Nanosecond()/1000))
}
