package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/view"
	"github.com/luagate/luagate/upstream"
)

// This is expiry's part in a commit. Redis stops the clock inside EXEC, so the
// keys need only be alive when that begins, and the deadlines that the calls set
// must not have passed by then.

// commitExpiry is the commands that a commit has for the sake of deadlines.
type commitExpiry struct {
	// checks show, in front of the calls, whether keys were still there. endings ask for their deadlines afterwards.
	checks, endings []question
	// takenAlong ask for deadlines in front of a last call that takes keys to another database.
	takenAlong []question
	// restorations, unless nil, are all that it takes to undo every hold.
	restorations []restoration
	// unheld get their true deadlines in front of the calls, as luagate cannot follow those.
	unheld []*key
	// heldAgain are those of them, and their copies, that a job which goes on may still need.
	heldAgain  []holding
	displaces  bool
	lapsed     bool
	fieldHolds []fieldQuestion
}

type restoration struct {
	key   *key
	truth *deadline
}

// cameLate reports whether a key had expired when the commit ran.
func (e *commitExpiry) cameLate(replies []resp.Value) bool {
	return slices.ContainsFunc(e.checks, func(q question) bool { ms, _ := replies[q.index].Int(); return ms == ttlMissing })
}

func (e *commitExpiry) isWatchful() bool { return e.displaces || len(e.checks) > 0 }

// lateness is how long a short TTL may be put off before it is corrected.
const lateness = 10 * time.Millisecond

// dependsOnLife reports whether it matters to a key's first call that the key has not expired.
func (c *call) dependsOnLife() bool {
	return !c.Replaces() || c.answered || c.need != Never && c.Command.Name != "set"
}

// secure makes sure that no key expires before a commit. It reports whether that can go.
func (t *Txn) secure(next *commit) bool {
	c := &t.clock
	tight := c.holds || !c.next.IsZero() && time.Until(c.next) < margin
	// A call on a key that was never read sees it as it is at the commit. That
	// will do if all other keys are still alive then, and if no call follows.
	if tight || !next.last || t.job.Repeatable {
		var blind []*key
		for k, first := range t.keys.firstUses(next.calls) {
			if k.life.state == unasked && (first.dependsOnLife() || t.job.Repeatable) {
				blind = append(blind, k)
			}
		}
		if len(blind) > 0 && !t.learnLives(blind) {
			return false
		}
	}
	if t.secureFields(next, tight || c.holdsFields); !next.last {
		t.protect()
	} else if !c.next.IsZero() && time.Until(c.next) < margin {
		t.holdNamed(next.calls)
	}
	if !t.mustSend() {
		return false
	}
	if slices.ContainsFunc(next.calls, func(c *call) bool { return !t.checkAlive(c) }) {
		t.truncate(0)
		return false
	}
	t.planDeadlines(next)
	return t.mustSend()
}

func (t *Txn) holdNamed(calls []*call) {
	var near []*key
	for k, first := range t.keys.firstUses(calls) {
		if k.life.isDueWithin(margin) && first.dependsOnLife() {
			near = append(near, k)
		}
	}
	t.holdSeen(near)
	// Without the power to hold a key, its deadline can only be waited out.
	if t.clock.powerless && t.outrunsExpiry() && slices.ContainsFunc(near, func(k *key) bool { return k.life.isDueWithin(waitOut) }) {
		t.expireUnderJobs(waitOut)
	}
}

// planDeadlines finds the calls whose deadline cannot be sent as it is, and how to undo all holds at the end.
func (t *Txn) planDeadlines(next *commit) {
	t.reads.certain = true
	defer func() { t.reads.certain = false }()
	now, e := time.Now(), &next.expiry
	var obscured []*key
	if last := next.calls[len(next.calls)-1]; last.opaque {
		obscured = t.keysReached([]*call{last})
		e.unheld = slices.DeleteFunc(slices.Clone(obscured), func(k *key) bool { return k.life.truth == nil })
	}
	for _, c := range next.calls {
		if c.displaced = nil; c.Command.TakesTTL() && !slices.Contains(obscured, t.keys.of(c.Keys[0])) {
			t.planDeadline(next, c, now)
		}
	}
	if e.displaces || t.clock.holds {
		t.planComparisons(next, obscured)
	}
	if next.last && (e.displaces || t.clock.holds) && t.usesView() {
		e.restorations = t.planRestorations(next.calls)
	}
	if e.displaces && e.restorations == nil && t.watches() {
		t.keepDeadlines(next)
	}
}

// planDeadline displaces the deadline that a call sets, if that would come too early or too late.
func (t *Txn) planDeadline(next *commit, c *call, now time.Time) {
	e := &next.expiry
	ttl, ok := c.Command.ParseTTL(c.Args)
	if !ok || ttl.Index == 0 || ttl.Deadline(c.Made)-c.Made > century {
		return
	}
	unix := ttl.Deadline(c.Made)
	wanted := deadline{local: after(c.made, unix-c.Made), unix: unix, exact: ttl.Absolute || t.buffer.showsDeadline || t.engine.Journal != nil}
	waited, near := now.Sub(c.made), wanted.local.Sub(now) < margin
	late := !ttl.Absolute && (waited > lateness && (near || waited > margin) || t.buffer.showsDeadline)
	// A deadline that had passed when the call was made deletes the key, in Redis too.
	if (late || near && (ttl.Absolute || !next.last)) && unix > c.Made && (!t.clock.powerless || t.watches()) && t.client.MayHold(c.Keys[0].Name) {
		c.displaced, e.displaces = new(wanted), true
	}
}

// planComparisons has the view decide each GT and LT by the true deadlines. Where it cannot, the upstream must see those.
func (t *Txn) planComparisons(next *commit, obscured []*key) {
	for _, c := range next.calls {
		ttl, ok := c.Command.ParseTTL(c.Args)
		if !ok || !c.Command.TakesTTL() || !ttl.Options.Has(command.GT|command.LT) {
			continue
		}
		if slices.Contains(obscured, t.keys.of(c.Keys[0])) || t.view.Prove(&c.Op) {
			continue
		}
		for _, source := range next.calls {
			if source == c || carries[source.Command.Name] { // the key may be the copy of a held one
				t.unhold(next, t.keys.of(source.Keys[0]))
			}
		}
	}
}

// unhold has a commit's calls meet a key's true deadlines.
func (t *Txn) unhold(next *commit, k *key) {
	if e := &next.expiry; k.life.truth != nil && !slices.Contains(e.unheld, k) {
		e.unheld = append(e.unheld, k)
	}
	for _, c := range next.calls {
		if c.displaced != nil && c.Keys[0] == &k.Key {
			c.displaced = nil
		}
	}
}

// keepDeadlines has the calls go as they are, since no deadline may be corrected after the commit.
func (t *Txn) keepDeadlines(next *commit) {
	next.expiry.displaces = false
	for _, c := range next.calls {
		if ttl, _ := c.Command.ParseTTL(c.Args); c.displaced != nil && ttl.Absolute && t.keys.of(c.Keys[0]).last != c {
			t.refuseCommit(c, "sets a deadline that may pass before the later calls on its key")
			return
		}
		c.displaced = nil
	}
}

// planRestorations asks the view which deadline each key is left with. It returns nil if that cannot be told.
func (t *Txn) planRestorations(calls []*call) []restoration {
	all := []restoration{}
	keys := t.keys.where(func(k *key) bool { return k.life.truth != nil })
	truths := map[*key][]*deadline{}
	for _, k := range keys {
		truths[k] = []*deadline{k.life.truth}
	}
	for _, c := range calls {
		if c.allSlots || c.opaque || carries[c.Command.Name] {
			return nil
		}
		if c.displaced != nil {
			k := t.keys.of(c.Keys[0])
			if truths[k] == nil {
				keys = append(keys, k)
			}
			truths[k] = append(truths[k], c.displaced)
		}
	}
	for _, k := range keys {
		unix, ok := t.trueDeadline(k)
		if k.IsWritten() {
			unix, ok = t.view.Deadline(&k.Key)
		}
		// A cluster takes no key of another slot in the commit.
		if !ok || k.db != calls[0].db || !t.fits(&call{Op: view.Op{Keys: []*view.Key{&k.Key}}, db: k.db, protocol: calls[0].protocol}) {
			return nil
		}
		if at := slices.IndexFunc(truths[k], func(d *deadline) bool { return d.unix == unix }); at >= 0 {
			all = append(all, restoration{k, truths[k][at]})
		}
	}
	return all
}

// displace returns the arguments to send for a call. A deadline that is near
// is held as it is sent, since the key could expire before a hold arrived.
func (t *Txn) displace(next *commit, c *call) [][]byte {
	if t.hasFieldTTLs && c.Command.Is(command.FieldsExpire) && c.changes() {
		return t.timeFields(next, c)
	}
	args, now := c.Final(), next.sent
	if !c.Command.TakesTTL() {
		return args
	}
	ttl, ok := c.Command.ParseTTL(args)
	if !ok || ttl.Index == 0 {
		return args
	}
	var value int64
	switch deadline := ttl.Deadline(c.Made); {
	case c.displaced != nil && c.displaced.local.Sub(now) < margin:
		if value = holdSpan.Round(ttl.Unit).Milliseconds(); ttl.Absolute {
			value += t.pool.UnixMilli(now) + ttl.Unit.Milliseconds()
		}
		value /= ttl.Unit.Milliseconds()
	case ttl.Absolute && len(args) == 3 && deadline <= c.Made && c.Made-deadline < margin.Milliseconds():
		value = 1 // the view has deleted the key, and the upstream's clock may be a little behind
	default:
		return args
	}
	args = slices.Clone(args)
	args[ttl.Index] = number(value)
	return args
}

// addChecks begins a commit with a look at the keys that a long stall would let expire.
func (t *Txn) addChecks(next *commit) {
	if t.clock.next.IsZero() || time.Until(t.clock.next) >= longStall || t.clock.powerless {
		return
	}
	for k, first := range t.keys.firstUses(next.calls) {
		if k.life.isDueWithin(longStall) && first.dependsOnLife() {
			next.expiry.checks = append(next.expiry.checks, question{k, t.addExtras([][]byte{pttlWord, k.Name})})
		}
	}
}

// addUnholding follows addChecks.
func (t *Txn) addUnholding(next *commit) {
	for _, k := range next.expiry.unheld {
		args, lapsed := t.restoration(k, k.life.truth)
		t.addExtras(args)
		next.expiry.lapsed = next.expiry.lapsed || lapsed && next.last
	}
}

// addEnding ends a commit by undoing the holds or, if the job goes on, by asking what deadlines the calls have left.
func (t *Txn) addEnding(next *commit) {
	e := &next.expiry
	for _, r := range e.restorations {
		args, lapsed := t.restoration(r.key, r.truth)
		t.addExtras(args)
		e.lapsed = e.lapsed || lapsed
	}
	if !next.last && t.pool.Capabilities.Has(upstream.ExpireTime) { // and so GT
		keys := slices.Clone(e.unheld)
		for _, c := range next.calls {
			if c.carriesWithinDB() && slices.Contains(keys, t.keys.of(c.Keys[0])) {
				keys = append(keys, t.keys.of(c.Keys[len(c.Keys)-1]))
			}
		}
		for _, k := range keys {
			e.heldAgain = append(e.heldAgain, holding{
				key: k, left: t.addExtras([][]byte{pttlWord, k.Name}), unix: t.addExtras([][]byte{pexpireTimeWord, k.Name}),
				held: t.addExtras([][]byte{pexpireWord, k.Name, number(holdSpan.Milliseconds()), []byte("GT")}),
			})
		}
	}
	e.endings = t.askEndings(next, next.calls)
}

// askEndings asks what deadlines the first calls of a commit have left, if that will matter.
func (t *Txn) askEndings(next *commit, calls []*call) (asked []question) {
	if e := &next.expiry; e.restorations != nil || next.last && !e.displaces && !t.clock.holds || !t.pool.Capabilities.Has(upstream.PTTL) {
		return nil
	}
	writes := slices.DeleteFunc(slices.Clone(calls), func(c *call) bool { return !c.changes() })
	for k := range t.keys.firstUses(writes) {
		asked = append(asked, question{k, t.addExtras([][]byte{pttlWord, k.Name})})
	}
	return asked
}

// learnEndings takes in the replies to askEndings.
func (t *Txn) learnEndings(sent *commit, asked []question) {
	for _, q := range asked {
		k := q.key
		before := k.life
		t.setLife(k, t.batch.replies[q.index], sent.sent)
		// Whatever has changed the deadline of a held key, it stands.
		if k.life.truth != nil && !k.life.isJustHeld && (k.life.over.Before(before.due) || k.life.due.After(before.over)) {
			k.life.truth = nil
		}
		k.life.isJustHeld = false
	}
}

// settleLives brings the keys' lives up to date with a commit that has run.
func (t *Txn) settleLives(sent *commit) {
	e, replies := &sent.expiry, t.batch.replies
	if e.restorations != nil {
		for _, k := range t.keys.all {
			k.life.truth = nil
		}
		t.clock.holds = false
	}
	for _, k := range e.unheld {
		k.life = life{wasAbsent: k.life.wasAbsent}
	}
	for _, q := range e.heldAgain {
		if held, _ := replies[q.held].Int(); held == 1 {
			t.noteHold(q, sent.sent)
			t.clock.next = earlier(t.clock.next, q.key.life.due)
		}
	}
	awaitLapse(e.lapsed)
	t.learnEndings(sent, e.endings)
	for _, q := range e.checks {
		if ms, _ := replies[q.index].Int(); ms == ttlMissing {
			t.noteLateCommit(q.key, sent.calls)
		}
	}
}

// followDeadline takes note of what a call that has run did to the true deadlines, and hides those from its reply.
func (t *Txn) followDeadline(c *call) resp.Value {
	if c.displaced == nil && !t.clock.holds && !c.allSlots && c.otherDB() < 0 || c.reply.IsError() {
		return c.reply
	}
	switch ttl, timed := c.Command.ParseTTL(c.Args); {
	case timed && c.Command.TakesTTL() && ttl.Index != 0 && ttl.Applied(c.reply):
		l := &t.keys.of(c.Keys[0]).life
		l.truth, l.isJustHeld = c.displaced, true
		t.clock.holds = t.clock.holds || c.displaced != nil
	case c.allSlots && c.changes():
		t.followKeyspaceWrite(c)
	case carries[c.Command.Name] && c.reply.Text() != "0":
		t.carry(c)
	}
	return t.hide(c.Command, c.Keys, c.reply)
}

// carries has the commands that move or copy their first key, deadline and all.
var carries = map[string]bool{"rename": true, "renamenx": true, "move": true, "copy": true}

// otherDB returns the database that a MOVE or COPY names, or -1.
func (c *call) otherDB() int {
	at := 0
	switch c.Command.Name {
	case "move":
		at = 2
	case "copy":
		for i := 3; i+1 < len(c.Args); i++ {
			if command.Equal(c.Args[i], "db") {
				at = i + 1
			}
		}
	}
	if db, ok := resp.ParseInt(c.Args[at]); at != 0 && ok && db >= 0 {
		return int(db)
	}
	return -1
}

func (c *call) carriesWithinDB() bool {
	return carries[c.Command.Name] && (c.otherDB() < 0 || c.otherDB() == c.db)
}

// changesDB reports whether a call takes keys to another database. No call is buffered behind such a one.
func (c *call) changesDB() bool { return c.otherDB() >= 0 || c.Command.Name == "swapdb" }

func (t *Txn) carry(c *call) {
	source, db := t.keys.of(c.Keys[0]), c.otherDB()
	if db < 0 {
		db = c.db
	}
	target := t.keys.get(db, c.Keys[len(c.Keys)-1].Name)
	if source == target {
		return
	}
	t.noteWritten(c, target, len(c.Keys)-1)
	moved := source.life
	if moved.wasAbsent = target.life.wasAbsent; c.Command.Name != "copy" {
		source.life.state, source.life.truth = absent, nil
	}
	target.life = moved
}

// followKeyspaceWrite covers FLUSHALL, SWAPDB and commands with hidden keys.
func (t *Txn) followKeyspaceWrite(c *call) {
	swapped := map[int]int{}
	if c.Command.Name == "swapdb" {
		a, _ := resp.ParseInt(c.Args[1])
		b, _ := resp.ParseInt(c.Args[2])
		swapped[int(a)], swapped[int(b)] = int(b), int(a)
	}
	lives := map[*key]life{}
	for _, k := range t.keys.all {
		flushed := c.Command.Name == "flushall" || c.Command.Name == "flushdb" && k.db == c.db
		if db, ok := swapped[k.db]; ok {
			lives[t.keys.get(db, k.Name)], flushed = k.life, true
		}
		if flushed || k.life.state != mortal {
			k.life = life{wasAbsent: k.life.wasAbsent}
		}
	}
	for k, l := range lives {
		k.life = l
	}
}

// noteLateCommit deals with a stall that outlasted the margin, so that a key had expired when the commit ran.
func (t *Txn) noteLateCommit(k *key, calls []*call) {
	revived := true
	for _, c := range calls {
		if slices.Contains(c.Keys, &k.Key) {
			revived = revived && c.KeepsDeadline()
			for _, job := range t.group.jobs[t.group.indexOf(c.job):] {
				job.err, job.changes.unrepeatable = ErrExpired, true
			}
		}
	}
	if !revived {
		return
	}
	// The writes have brought it back with no deadline, and it would stay for ever.
	k.life.truth, t.clock.holds = t.deadlineAt(time.Now()), true
	if t.engine.Journal != nil {
		t.job.changes.effects = append(t.job.changes.effects, deletion(k))
	}
}
