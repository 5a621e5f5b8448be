package txn

import (
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/view"
	"github.com/luagate/luagate/upstream"
)

// Redis stops expiry for the length of a script. To do the same from outside, a
// transaction learns each key's deadline with its first read. If one passes
// before the commit, the jobs start over. If one comes near while that is no way
// out, the transaction holds the key: it gives it a little more time, hides that
// from the script, and undoes it at the end.
//
// Only this file and deadlines.go, which has a commit's part, change a key's life. fields.go does the same for fields.
const (
	// margin is what counts as near. It must outlast a stall of either side.
	margin = 100 * time.Millisecond
	// holdSpan is the time that a hold gives, and so the most that a crash adds.
	// It is no round number, which a script's own TTL could be taken for.
	holdSpan = 1937 * time.Millisecond
	// longStall is the longest that a commit is expected to take on its way.
	longStall = 5 * time.Second
	// waitOut is how near a deadline that cannot be held must be, to be waited for.
	waitOut = 5 * time.Millisecond
	// lapse is the TTL for a key whose deadline has passed. A deadline in the past
	// would act as DEL, and send no "expired" event.
	lapse = time.Millisecond
)

// life is what is known of a key's deadline in the upstream.
type life struct {
	state lifeState
	// The deadline of a mortal key falls between due and over.
	due, over time.Time
	// truth is its true deadline, while it is held.
	truth *deadline
	// isJustHeld means that a call of the last commit has set truth.
	isJustHeld bool
	// wasAbsent means that it was missing when it was first asked about.
	wasAbsent bool
}

type lifeState uint8

const (
	unasked lifeState = iota
	asking
	// obscure means that the upstream does not tell.
	obscure
	absent
	lasting
	mortal
	// lost means that it expired after a job that cannot start over had seen it.
	lost
)

// deadline is a moment by our clock, and by the upstream's.
type deadline struct {
	local time.Time
	unix  int64 // in milliseconds
	exact bool  // unix is the upstream's own figure
}

// clock is the times that a transaction must mind.
type clock struct {
	// No key is due before next, and no key that was held had its true deadline before firstTruth.
	next, firstTruth   time.Time
	asked              []question
	wantedFields       []fieldQuestion
	holds, holdsFields bool // some key, or field, has been held
	// fieldsObscure means that the upstream does not tell their deadlines.
	fieldsObscure bool
	// powerless means that the upstream refused a hold: no rights, or a replica.
	powerless bool
	// metDeadline means that some key had one, or may have had.
	metDeadline bool

	alarm    time.Time // when the timer goes off; zero for never
	watching bool      // it then looks at the job, and not only at the deadlines
}

// question is a PTTL in the batch.
type question struct {
	key   *key
	index int
}

var (
	pttlWord        = []byte("PTTL")
	pexpireWord     = []byte("PEXPIRE")
	pexpireAtWord   = []byte("PEXPIREAT")
	pexpireTimeWord = []byte("PEXPIRETIME")
)

// The replies of PTTL that are no time.
const (
	ttlMissing = -2
	ttlNone    = -1
)

func number(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// after adds milliseconds to a time, up to about a century.
func after(t time.Time, ms int64) time.Time {
	const century = 100 * 365 * 24 * 3600 * 1000
	return t.Add(time.Duration(min(max(ms, -century), century)) * time.Millisecond)
}

func earlier(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}

func (l *life) isDueWithin(span time.Duration) bool {
	return l.state == mortal && time.Until(l.due) < span
}

// outrunsExpiry reports whether the job in hand can start over if a key expires. Else it holds its keys in time.
func (t *Txn) outrunsExpiry() bool { return t.job.takesChances() && !t.job.KeepsLocks || t.watches() }

// FixInstant makes this the moment as of which a job that KeepsLocks sees some keys.
func (t *Txn) FixInstant(names [][]byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var keys []*key
	for _, name := range names {
		keys = append(keys, t.keys.get(t.db, name))
	}
	if len(keys) > 0 {
		t.learnLives(keys)
	}
}

// askLife adds the question for a key's deadline to the batch, unless it was asked before.
func (t *Txn) askLife(k *key) {
	switch t.watchKey(k); {
	case k.life.state != unasked:
	case t.pool.Capabilities.Has(upstream.PTTL):
		k.life.state = asking
		t.clock.asked = append(t.clock.asked, question{k, t.batch.add(pttlWord, k.Name)})
	default:
		k.life.state, t.clock.metDeadline = obscure, true
	}
}

// enlistDeclaredKeys adds those of the job in hand to the table, unless they are many, and returns them.
func (t *Txn) enlistDeclaredKeys() (keys []*key) {
	const most = 16
	for i := 0; i < len(t.job.Keys) && len(t.job.Keys) <= most; i++ {
		keys = append(keys, t.keys.get(t.db, t.job.Keys[i]))
	}
	return keys
}

// lookAhead learns the deadlines of the keys that a slow job is likely to come
// to, while those that it has seen are still alive. It need not start over then.
func (t *Txn) lookAhead() {
	if t.clock.next.IsZero() || time.Until(t.clock.next) > margin || t.watches() {
		return
	}
	t.enlistDeclaredKeys()
	if keys := t.keys.where(func(k *key) bool { return k.life.state == unasked && k.db == t.db }); keys != nil {
		t.learnLives(keys)
	}
}

// setLife takes in a reply to a PTTL that was sent at a given time.
func (t *Txn) setLife(k *key, reply resp.Value, sent time.Time) {
	ms, known := reply.Int()
	switch l := &k.life; {
	case !known:
		l.state, t.clock.metDeadline = obscure, true
	case ms == ttlMissing:
		l.state, l.truth = absent, nil
	case ms == ttlNone:
		l.state, l.truth = lasting, nil
	default:
		l.state, l.due, l.over = mortal, after(sent, ms), after(time.Now(), ms+1)
		t.clock.next, t.clock.metDeadline = earlier(t.clock.next, l.due), true
		t.watchDeadline(l.due)
	}
	if known {
		k.LearnExistence(ms != ttlMissing)
	}
}

// watchDeadline has a key held in time, unless the job ends soon. due may be zero.
func (t *Txn) watchDeadline(due time.Time) {
	if !due.IsZero() && !t.clock.powerless {
		t.setAlarm(later(due.Add(-margin), time.Now().Add(slowAfter)))
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// learnAskedLives takes in the replies to askLife, and sees to it that all which
// is known was true at one moment. It reports whether a key that was new has
// expired meanwhile, so that what the trip read of it must be read again.
func (t *Txn) learnAskedLives(fields []fieldQuestion, sent time.Time) (vanished bool) {
	c := &t.clock
	var near, hashes []*key
	someAbsent := t.learnAskedFields(fields, sent)
	for _, q := range c.asked {
		k := q.key
		t.setLife(k, t.batch.replies[q.index], sent)
		k.life.wasAbsent = k.life.state == absent
		if someAbsent = someAbsent || k.life.wasAbsent; k.life.isDueWithin(margin) {
			near = append(near, k)
		}
	}
	c.asked = c.asked[:0]
	if t.outrunsExpiry() {
		// A key that is missing now may have been there when a held key was still alive.
		if !c.next.IsZero() && time.Until(c.next) <= 0 || someAbsent && !c.firstTruth.IsZero() && time.Until(c.firstTruth) <= 0 {
			t.expireUnderJobs(0)
		}
		return false
	}
	for _, k := range t.hold(near) {
		k.Retract()
		k.life.state, vanished = absent, true
	}
	for _, q := range fields {
		if !slices.Contains(hashes, q.key) {
			hashes = append(hashes, q.key)
		}
	}
	for _, k := range t.holdFields(hashes, margin) {
		if vanished = true; k.IsWritten() {
			k.life.state = lost
		} else {
			k.Retract()
		}
	}
	return vanished
}

// learnLives makes a trip for the deadlines of keys in one database.
func (t *Txn) learnLives(keys []*key) bool {
	c := &call{protocol: t.protocol}
	for _, k := range keys {
		c.Keys = append(c.Keys, &k.Key)
	}
	return t.ask(keys[0].db, c)
}

// expireUnderJobs has all jobs start over, once the keys that are due within a span are sure to be gone.
func (t *Txn) expireUnderJobs(span time.Duration) {
	var over time.Time
	for _, k := range t.keys.where(func(k *key) bool { return k.life.isDueWithin(span + 1) }) {
		over = later(over, k.life.over)
	}
	time.Sleep(min(time.Until(over), waitOut+2*lapse))
	if t.watches() {
		t.conflict()
	} else {
		t.startOver(t.group.jobs[0], afresh)
	}
}

// forgetAll makes a new start under the same locks.
func (t *Txn) forgetAll() {
	t.forgetFacts()
	if t.form = inMulti; t.job.KeepsLocks { // its instant stands
		t.redial() // the user's rights may have changed, and its locks are good for any connection
		return
	}
	t.restore()
	for _, k := range t.keys.all {
		k.life, k.fields = life{}, nil
	}
	t.clock = clock{powerless: t.clock.powerless}
}

// trueDeadline returns a key's deadline as the script is to see it.
func (t *Txn) trueDeadline(k *key) (unix int64, ok bool) {
	switch l := &k.life; {
	case l.truth != nil:
		return l.truth.unix, true
	case l.state == mortal:
		return t.pool.UnixMilli(l.over) - 1, true
	default:
		return view.Never, l.state == lasting
	}
}

// checkAlive refuses to go on with a key that expired after a call had seen it.
func (t *Txn) checkAlive(c *call) bool {
	for _, k := range c.Keys {
		if t.keys.of(k).life.state == lost {
			t.abandon(ErrExpired)
			return false
		}
	}
	return true
}

// protect holds all keys whose deadline is near, and has the timer come back for the next.
func (t *Txn) protect() {
	c := &t.clock
	if c.next.IsZero() || c.powerless {
		return
	}
	if time.Until(c.next) <= margin {
		// Taking in twice the margin keeps a stream of deadlines from costing a trip each.
		t.holdSeen(t.keys.where(func(k *key) bool { return k.life.isDueWithin(2 * margin) }))
		t.holdSeenFields(t.keys.where(hasFields), 2*margin)
	}
	if !c.next.IsZero() && !c.powerless {
		t.setAlarm(c.next.Add(-margin))
	}
}

// holdSeen is hold for keys that the jobs may have relied on.
func (t *Txn) holdSeen(keys []*key) {
	if gone := t.hold(keys); len(gone) > 0 && t.outrunsExpiry() {
		t.expireUnderJobs(0)
	}
}

// hold gives keys more time, and returns those for which that came too late.
func (t *Txn) hold(keys []*key) (gone []*key) {
	if t.clock.powerless || len(keys) == 0 {
		return nil
	}
	t.forEach(keys, func(b *batch, k *key) func(time.Time) {
		var left, asked int
		if k.life.truth == nil {
			left = b.add(pttlWord, k.Name)
			if asked = left; t.pool.Capabilities.Has(upstream.ExpireTime) {
				asked = b.add(pexpireTimeWord, k.Name)
			}
		}
		at := b.add(pexpireWord, k.Name, number(holdSpan.Milliseconds()))
		return func(sent time.Time) {
			switch extended, ok := b.replies[at].Int(); {
			case !ok:
				t.clock.powerless = true
			case extended == 0:
				k.life.state, k.life.truth, gone = lost, nil, append(gone, k)
			default:
				if k.life.truth == nil {
					// Counted from the reply, it may be late, but is never early.
					ms, _ := b.replies[left].Int()
					k.life.truth = t.deadlineAt(after(time.Now(), ms))
					if unix, ok := b.replies[asked].Int(); ok && asked != left {
						k.life.truth.unix, k.life.truth.exact = unix, true
					}
					t.clock.firstTruth = earlier(t.clock.firstTruth, k.life.truth.local)
				}
				t.clock.holds = true
				k.life.due, k.life.over = sent.Add(holdSpan), time.Now().Add(holdSpan+lapse)
			}
		}
	})
	t.findNextDeadline()
	return gone
}

func (t *Txn) findNextDeadline() {
	t.clock.next = time.Time{}
	for _, k := range t.keys.all {
		if k.life.state == mortal {
			t.clock.next = earlier(t.clock.next, k.life.due)
		}
		for _, f := range k.fieldsWhere((*field).isMortal) {
			t.clock.next = earlier(t.clock.next, f.due)
		}
	}
}

func (t *Txn) deadlineAt(local time.Time) *deadline {
	return &deadline{local: local, unix: t.pool.UnixMilli(local)}
}

// forEach makes one round trip for each database. add puts one key's commands
// into the batch, and returns what to do when their replies are in.
func (t *Txn) forEach(keys []*key, add func(*batch, *key) func(sent time.Time)) {
	for len(keys) > 0 {
		db := keys[0].db
		b := t.openBatch(db, t.protocol)
		if b == nil {
			return
		}
		var handlers []func(time.Time)
		var others []*key
		for _, k := range keys {
			if k.db == db {
				handlers = append(handlers, add(b, k))
			} else {
				others = append(others, k)
			}
		}
		sent, ok := t.query(true)
		if !ok {
			return
		}
		for _, handle := range handlers {
			handle(sent)
		}
		keys = others
	}
}

// restoration returns the command that gives a key its true deadline, and whether that has passed.
func (t *Txn) restoration(k *key, truth *deadline) (args [][]byte, lapsed bool) {
	left := time.Until(truth.local)
	if truth.exact && left > 2*lapse && !slices.Contains(t.denied, string(pexpireAtWord)) {
		return [][]byte{pexpireAtWord, k.Name, number(truth.unix)}, false
	}
	return [][]byte{pexpireWord, k.Name, number(max(left, lapse).Milliseconds())}, left <= 2*lapse
}

// restore gives the keys that are still held their true deadlines back.
func (t *Txn) restore() {
	if !t.clock.holds && !t.clock.holdsFields {
		return
	}
	if t.home.Conn.IsClosed() {
		t.redial()
	}
	t.restoreFields()
	for range 2 { // the second turn is for a user who may run PEXPIRE, but not PEXPIREAT
		lapsed := false
		t.forEach(t.keys.where(func(k *key) bool { return k.life.truth != nil }), func(b *batch, k *key) func(time.Time) {
			args, passed := t.restoration(k, k.life.truth)
			at := b.add(args...)
			return func(time.Time) {
				if lapsed = lapsed || passed; b.replies[at].IsError() {
					t.denied = append(t.denied, string(args[0]))
				} else {
					k.life.truth = nil
				}
			}
		})
		awaitLapse(lapsed)
	}
	t.clock.holds = false
}

// awaitLapse lets keys go whose deadline had passed, so that the next holder finds them gone.
func awaitLapse(lapsed bool) {
	if lapsed {
		time.Sleep(3 * lapse)
	}
}

// hide replaces a reply that would show a hold.
func (t *Txn) hide(cmd *command.Command, keys []*view.Key, reply resp.Value) resp.Value {
	if !t.clock.holds || cmd == nil || len(keys) == 0 || t.keys.of(keys[0]).life.truth == nil {
		return reply
	}
	return t.keys.of(keys[0]).life.truth.show(cmd.Name, reply)
}

// show returns what a command would have answered for a key with this deadline.
func (d *deadline) show(name string, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); !ok || n < 0 {
		return reply
	}
	left := max(time.Until(d.local).Milliseconds(), 0)
	switch name {
	case "pttl":
		return resp.NewInt(left)
	case "ttl":
		return resp.NewInt((left + 500) / 1000)
	case "pexpiretime":
		return resp.NewInt(d.unix)
	case "expiretime":
		return resp.NewInt((d.unix + 500) / 1000)
	}
	return reply
}
