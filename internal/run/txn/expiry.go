package txn

import (
	"slices"
	"strconv"
	"time"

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
// This file learns a key's life. Only holds.go and deadlines.go, which has a commit's part, change it. fields.go does all that for fields.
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
	// beyond is the milliseconds by which it is later than that, as those stop at a century.
	beyond int64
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
	// fieldHoldRefused is the same for fields alone.
	fieldHoldRefused bool
	// metDeadline means that some key had one, or may have had.
	metDeadline bool

	alarm    time.Time // when the timer goes off; zero for never
	watching bool      // it then looks at the job, and not only at the deadlines
}

// isTrue reports whether all that was seen alive still is, by its true deadline.
func (c *clock) isTrue() bool {
	return !c.holds && !c.holdsFields && (c.next.IsZero() || time.Until(c.next) > 0)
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

// century is in milliseconds. A time.Duration holds less than three.
const century = 100 * 365 * 24 * 3600 * 1000

// after adds milliseconds to a time, up to a century.
func after(t time.Time, ms int64) time.Time {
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
func (t *Txn) FixInstant(names []Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	byDB := map[int][]*key{}
	for _, k := range names {
		byDB[k.DB] = append(byDB[k.DB], t.keys.get(k.DB, []byte(k.Name)))
	}
	for _, keys := range byDB {
		if !t.learnLives(keys) {
			return
		}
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
		const safe = 1 << 62 // from overflow
		l.state, l.due, l.over, l.beyond = mortal, after(sent, ms), after(time.Now(), ms+1), max(min(ms, safe)-century, 0)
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
	t.clock = clock{powerless: t.clock.powerless, fieldHoldRefused: t.clock.fieldHoldRefused}
}

// trueDeadline returns a key's deadline as the script is to see it.
func (t *Txn) trueDeadline(k *key) (unix int64, ok bool) {
	switch l := &k.life; {
	case l.truth != nil:
		return l.truth.unix, true
	case l.state == mortal:
		return t.pool.UnixMilli(l.over) - 1 + l.beyond, true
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
