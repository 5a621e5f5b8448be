package txn

import (
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// This is expiry for the fields of hashes, on an upstream that has it. They are
// learned and held as keys are. But no call ever meets a held field: a commit
// gives it its true deadline first, as the clock stands still inside EXEC, and
// holds it again at its end if the job goes on.

// field is what is known of one field's deadline.
type field struct {
	name []byte
	// due is zero unless it has a deadline, and truth is set while it is held.
	due   time.Time
	truth *deadline
	// wanted means that the next trip asks about it, and listed that a job has seen it without asking.
	wanted, listed bool
}

// fieldQuestion is the commands that a batch has about some fields of a key.
type fieldQuestion struct {
	key    *key
	fields []*field
	// These are the indexes of HPTTL, HPEXPIRETIME and the hold. The last two are 0 if it only asks.
	left, unix, held int
}

// fieldSteps has the commands whose fields follow the key, and how far apart those are. 0 is for one field.
var fieldSteps = map[string]int{
	"hget": 0, "hexists": 0, "hstrlen": 0, "hsetnx": 0, "hincrby": 0, "hincrbyfloat": 0,
	"hmget": 1, "hdel": 1, "hset": 2, "hmset": 2, "httl": 1, "hpttl": 1, "hexpiretime": 1, "hpexpiretime": 1,
}

// fieldsNamed returns the fields among the arguments that follow a command's key.
func fieldsNamed(name string, rest [][]byte) [][]byte {
	switch step, known := fieldSteps[name]; {
	case !known:
		return nil
	case step == 0:
		return rest[:1]
	case strings.HasSuffix(name, "ttl") || strings.HasSuffix(name, "time"):
		return rest[2:] // behind FIELDS and their number
	default:
		return everyNth(rest, step)
	}
}

func everyNth[T any](items []T, n int) (picked []T) {
	for chunk := range slices.Chunk(items, n) {
		picked = append(picked, chunk[0])
	}
	return picked
}

// fields returns those that the call names.
func (c *call) fields() [][]byte {
	if c.Command == nil || !c.Command.Is(command.FieldsExpire) {
		return nil
	}
	if ttl, ok := c.Command.ParseFieldTTL(c.Args); ok {
		return ttl.Names(c.Args)
	}
	return fieldsNamed(c.Command.Name, c.Args[2:])
}

// replacesFields reports whether a call leaves the same whatever its fields held, and no deadline on them.
func (c *call) replacesFields() bool {
	return c.Command.Name == "hset" || c.Command.Name == "hmset" || c.Command.Name == "hdel"
}

func (t *Txn) fieldsExpire() bool {
	return t.hasFieldTTLs && !t.clock.fieldsObscure
}

func (c *clock) mayHoldFields() bool { return !c.powerless && !c.fieldHoldRefused }

var fieldTTLCommand = command.Args("hpttl")

// field returns the record of one, and whether that is new.
func (k *key) field(name []byte) (f *field, isNew bool) {
	if f = k.fields[string(name)]; f != nil {
		return f, false
	}
	if f = (&field{name: name}); k.fields == nil {
		k.fields = map[string]*field{}
	}
	k.fields[string(name)] = f
	return f, true
}

func (k *key) fieldsWhere(test func(*field) bool) (found []*field) {
	for _, f := range k.fields {
		if test(f) {
			found = append(found, f)
		}
	}
	return found
}

func (f *field) isHeld() bool   { return f.truth != nil }
func (f *field) isMortal() bool { return !f.due.IsZero() }

func (f *field) mayExpire() bool { return f.isMortal() || f.listed }

func (t *Txn) wantFields(k *key, names [][]byte, listed bool) {
	for _, name := range names {
		f, isNew := k.field(name)
		if !isNew {
			continue
		}
		f.wanted, f.listed = true, listed
		wanted := t.clock.wantedFields
		if len(wanted) == 0 || wanted[len(wanted)-1].key != k {
			wanted = append(wanted, fieldQuestion{key: k})
		}
		wanted[len(wanted)-1].fields = append(wanted[len(wanted)-1].fields, f)
		t.clock.wantedFields = wanted
	}
}

// noteListing wants the fields that a read has listed. They go with the next trip, or with the timer's if the job is slow.
func (t *Txn) noteListing(k *key, name string, reply resp.Value) {
	if name != "hkeys" && name != "hgetall" || !t.fieldsExpire() {
		return
	}
	step := 1
	if name == "hgetall" {
		step = 2
	}
	var names [][]byte
	for _, item := range everyNth(reply.Items(), step) {
		names = append(names, item.Bytes())
	}
	t.wantFields(k, names, true)
	t.watchRun()
}

// askWantedFields is for the timer, as listed fields could expire while a job computes.
// Where they cannot be held, that waits for the commit: a job that only lists them needs no more.
func (t *Txn) askWantedFields() {
	for len(t.clock.wantedFields) > 0 && t.stopped() == nil && !t.watches() {
		t.ask(t.clock.wantedFields[0].key.db, nil)
	}
}

func fieldCommand(name string, k *key, fields []*field, options ...string) [][]byte {
	args := slices.Concat([][]byte{[]byte(name), k.Name}, command.Args(options...), [][]byte{[]byte("FIELDS"), number(int64(len(fields)))})
	for _, f := range fields {
		args = append(args, f.name)
	}
	return args
}

// askFields adds the questions for the wanted fields of a database to the batch.
func (t *Txn) askFields(db int) (asked []fieldQuestion) {
	t.clock.wantedFields = slices.DeleteFunc(t.clock.wantedFields, func(q fieldQuestion) bool {
		if q.key.db == db {
			q.left = t.batch.add(fieldCommand("HPTTL", q.key, q.fields)...)
			asked = append(asked, q)
		}
		return q.key.db == db
	})
	return asked
}

// holdQuestion holds those of some fields that have a short TTL. add puts a command into the batch.
func holdQuestion(k *key, fields []*field, add func([][]byte) int) fieldQuestion {
	q := fieldQuestion{key: k, fields: fields, left: add(fieldCommand("HPTTL", k, fields)), unix: add(fieldCommand("HPEXPIRETIME", k, fields))}
	for _, f := range fields { // this removes one that has expired, which Redis's HPEXPIRE would bring back
		add([][]byte{[]byte("HEXISTS"), k.Name, f.name})
	}
	q.held = add(fieldCommand("HPEXPIRE", k, fields, string(number(holdSpan.Milliseconds())), "GT"))
	return q
}

// learnFields takes in the replies to a question. It reports whether a field is
// missing, and whether one is gone that a job may have relied on.
func (t *Txn) learnFields(q fieldQuestion, sent time.Time) (someAbsent, someGone bool) {
	replies := t.batch.replies
	left := replies[q.left].Items()
	var unix, held []resp.Value
	if q.held != 0 {
		unix, held = replies[q.unix].Items(), replies[q.held].Items()
		t.clock.fieldHoldRefused = t.clock.fieldHoldRefused || len(left) > 0 && len(held) == 0
	}
	if len(left) != len(q.fields) { // another type, or else the user may not ask
		t.clock.fieldsObscure = t.clock.fieldsObscure || !replies[q.left].HasCode("WRONGTYPE")
		return false, false
	}
	for i, f := range q.fields {
		ms, _ := left[i].Int()
		someAbsent, someGone = someAbsent || ms == ttlMissing, someGone || ms == ttlMissing && (f.listed || f.isMortal())
		if f.wanted, f.listed, f.due = false, false, (time.Time{}); ms < 0 {
			f.truth = nil
			continue
		}
		if f.due = after(sent, ms); len(held) == len(left) && held[i].Text() == "1" {
			if f.due = sent.Add(holdSpan); f.truth == nil {
				if f.truth = t.deadlineAt(after(time.Now(), ms)); len(unix) == len(left) {
					f.truth.unix, f.truth.exact = unix[i].Int()
				}
				t.clock.firstTruth, t.clock.holdsFields = earlier(t.clock.firstTruth, f.truth.local), true
			}
		}
		t.clock.next, t.clock.metDeadline = earlier(t.clock.next, f.due), true
		t.watchDeadline(f.due)
	}
	return someAbsent, someGone
}

// learnAskedFields is learnFields for the questions of askFields.
func (t *Txn) learnAskedFields(asked []fieldQuestion, sent time.Time) (someAbsent bool) {
	for _, q := range asked {
		absent, gone := t.learnFields(q, sent)
		if someAbsent = someAbsent || absent; gone {
			t.loseFields(q.key)
		}
	}
	return someAbsent
}

func (t *Txn) loseFields(k *key) {
	if t.outrunsExpiry() {
		t.expireUnderJobs(0)
	} else {
		k.life.state = lost
	}
}

// holdFields holds the fields of some keys that are due within a span. It returns the keys that have lost one before that.
func (t *Txn) holdFields(keys []*key, span time.Duration) (bereft []*key) {
	isNear := func(f *field) bool { return f.isMortal() && time.Until(f.due) < span }
	keys = slices.DeleteFunc(keys, func(k *key) bool { return k.fieldsWhere(isNear) == nil })
	if !t.clock.mayHoldFields() || len(keys) == 0 {
		return nil
	}
	t.forEach(keys, func(b *batch, k *key) func(time.Time) {
		q := holdQuestion(k, k.fieldsWhere(isNear), func(args [][]byte) int { return b.add(args...) })
		return func(sent time.Time) {
			if _, gone := t.learnFields(q, sent); gone {
				bereft = append(bereft, k)
			}
		}
	})
	t.findNextDeadline()
	return bereft
}

func (t *Txn) holdSeenFields(keys []*key, span time.Duration) {
	for _, k := range t.holdFields(keys, span) {
		t.loseFields(k)
	}
}

func hasFields(k *key) bool { return len(k.fields) > 0 }

func hasNearField(k *key) bool {
	return k.fieldsWhere(func(f *field) bool { return f.isMortal() && time.Until(f.due) < margin }) != nil
}

// secureFields makes sure that no field expires before a commit that depends on it. tight is as in secure.
func (t *Txn) secureFields(next *commit, tight bool) {
	if !t.fieldsExpire() {
		return
	}
	asks := t.watches() && len(t.clock.wantedFields) > 0 && t.job.isSlow()
	for _, c := range next.calls {
		names := c.fields()
		if names == nil || c.replacesFields() && c.need == Never {
			continue
		}
		k := t.keys.of(c.Keys[0])
		if tight {
			t.wantFields(k, names, false)
		}
		asks = asks || slices.ContainsFunc(names, func(name []byte) bool { f := k.fields[string(name)]; return f != nil && f.wanted })
	}
	if asks && !t.ask(next.calls[0].db, nil) {
		return
	}
	var keys []*key // any call may depend on a field, if only as its key goes with the last
	for k := range t.keys.firstUses(next.calls) {
		if hasFields(k) {
			keys = append(keys, k)
		}
	}
	t.holdSeenFields(slices.Clone(keys), margin)
	isImminent := func(f *field) bool { return f.isMortal() && time.Until(f.due) < waitOut }
	if !t.clock.mayHoldFields() && t.outrunsExpiry() && slices.ContainsFunc(keys, func(k *key) bool { return k.fieldsWhere(isImminent) != nil }) {
		time.Sleep(waitOut)
		t.expireUnderJobs(0)
	}
}

// keysReached returns the keys whose fields some calls could change.
func (t *Txn) keysReached(calls []*call) (keys []*key) {
	if slices.ContainsFunc(calls, func(c *call) bool { return c.allSlots }) {
		return t.keys.where(func(k *key) bool { return k.db == calls[0].db })
	}
	for k := range t.keys.firstUses(calls) {
		keys = append(keys, k)
	}
	return keys
}

// fieldRestorations returns the commands that give a key's held fields their true deadlines, and whether one has passed.
func fieldRestorations(k *key) (commands [][][]byte, lapsed bool) {
	for _, f := range k.fieldsWhere((*field).isHeld) {
		name, value := "HPEXPIREAT", f.truth.unix
		if time.Until(f.truth.local) <= 2*lapse {
			name, value, lapsed = "HPEXPIRE", lapse.Milliseconds(), true
		}
		commands = append(commands, fieldCommand(name, k, []*field{f}, string(number(value))))
	}
	return commands, lapsed
}

// timeFields returns the arguments to send for a call that may give fields a deadline. One that
// is about to pass, or has since the call was made, would delete them in front of the later calls.
func (t *Txn) timeFields(next *commit, c *call) [][]byte {
	ttl, ok := c.Command.ParseFieldTTL(c.Args)
	if !ok || !ttl.Absolute || next.last && t.keys.of(c.Keys[0]).last == c {
		return c.Args
	}
	now, unit := t.pool.UnixMilli(next.sent), ttl.Unit.Milliseconds()
	if deadline := ttl.Deadline(c.Made); deadline <= c.Made || deadline >= now+lateness.Milliseconds() {
		return c.Args
	}
	args := slices.Clone(c.Args)
	args[ttl.Index] = number((now + margin.Milliseconds() + unit - 1) / unit)
	return args
}

// addFieldRestorations begins a commit.
func (t *Txn) addFieldRestorations(next *commit) {
	if !t.clock.holdsFields {
		return
	}
	for _, k := range t.keysReached(next.calls) {
		commands, lapsed := fieldRestorations(k)
		t.addExtras(commands...)
		next.expiry.lapsed = next.expiry.lapsed || lapsed && next.last
	}
}

// addFieldHolds ends a commit after which the job goes on.
func (t *Txn) addFieldHolds(next *commit) {
	if next.last || !t.fieldsExpire() || !t.clock.mayHoldFields() {
		return
	}
	for _, c := range next.calls {
		if c.carriesWithinDB() {
			for _, f := range t.keys.of(c.Keys[0]).fieldsWhere((*field).mayExpire) {
				carried, _ := t.keys.of(c.Keys[len(c.Keys)-1]).field(f.name)
				carried.listed = true
			}
		}
		if c.replacesFields() {
			continue
		}
		for _, name := range c.fields() {
			f, _ := t.keys.of(c.Keys[0]).field(name)
			f.listed = true
		}
	}
	for _, k := range t.keysReached(next.calls) {
		if fields := k.fieldsWhere((*field).mayExpire); fields != nil {
			next.expiry.fieldHolds = append(next.expiry.fieldHolds, holdQuestion(k, fields, func(args [][]byte) int { return t.addExtras(args) }))
		}
	}
}

// settleFields brings the fields up to date with a commit that has run.
func (t *Txn) settleFields(sent *commit) {
	if !t.fieldsExpire() && !t.clock.holdsFields {
		return
	}
	for _, k := range t.keysReached(sent.calls) {
		k.fields = nil
	}
	t.clock.wantedFields = slices.DeleteFunc(t.clock.wantedFields, func(q fieldQuestion) bool { return q.key.fields == nil })
	for _, q := range sent.expiry.fieldHolds {
		for i, f := range q.fields {
			q.fields[i], _ = q.key.field(f.name)
		}
		t.learnFields(q, sent.sent)
	}
}

// restoreFields gives the fields that are still held their true deadlines back.
func (t *Txn) restoreFields() {
	lapsed := false
	t.forEach(t.keys.where(hasFields), func(b *batch, k *key) func(time.Time) {
		commands, passed := fieldRestorations(k)
		for _, args := range commands {
			b.add(args...)
		}
		return func(time.Time) { lapsed, k.fields = lapsed || passed, nil }
	})
	awaitLapse(lapsed)
	t.clock.holdsFields = false
}

// hideFields replaces the parts of a read's reply that would show a hold.
func (t *Txn) hideFields(c *call, reply resp.Value) resp.Value {
	names := c.fields()
	if !t.clock.holdsFields || len(names) == 0 || len(names) != reply.Len() {
		return reply
	}
	shown := resp.AppendArray(nil, len(names))
	for i, item := range reply.All() {
		if f := t.keys.of(c.Keys[0]).fields[string(names[i])]; f != nil && f.isHeld() {
			truth := *f.truth
			if !strings.HasPrefix(c.Command.Name, "hp") && t.pool.Capabilities.Product != "valkey" { // Redis rounds these seconds up
				truth.local, truth.unix = after(truth.local, 499), truth.unix+499
			}
			item = truth.show(strings.TrimPrefix(c.Command.Name, "h"), item)
		}
		shown = append(shown, item...)
	}
	return shown
}
