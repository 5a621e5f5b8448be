package txn

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/view"
)

// With --isolation watch the locks keep out only this instance's clients. So a
// Txn that reads borrows a connection, and WATCHes each key there before it
// first reads it. Its one EXEC, there too, then fails if anybody has changed
// one, and all its jobs start over. Until then they may be seeing a state that
// never existed, so nothing that they say counts. unprotected.go has what this cannot cover.

// watch is the state of the borrowed connection.
type watch struct {
	path Path // its Conn is nil before the first read
	// convoy is set while others may share it, and hasArrived once t has added its commit to theirs.
	convoy     *convoy
	hasArrived bool
	// isOn means that it watches keys.
	isOn bool
	// asked are the WATCHes in the batch.
	asked []question
	reads int
	// proof is a small read that the upstream has accepted. It stands in for
	// a commit, since some servers check no WATCH for an empty one.
	proof     [][]byte
	proofDB   int
	proofSize int
	// unseen means that CLIENT INFO does not tell whether a key has changed.
	unseen bool
}

var (
	watchWord   = []byte("WATCH")
	unwatchWire = resp.AppendCommand(nil, "UNWATCH")
)

const smallReply = 256

// watches reports whether t must look out for others. One call by itself need not.
func (t *Txn) watches() bool { return t.engine.Watches && !t.locks.borrowed }

// borrow reports whether t has its connection. Nobody waits for a slot while it
// has one, but for the token's holder, so the wait here ends.
func (t *Txn) borrow() bool {
	if t.watch.path.Conn != nil {
		return true
	}
	followsTail := t.job.followsTail || slices.ContainsFunc(t.group.jobs, func(job *Job) bool { return job.followsTail })
	if followsTail && t.home.Lane != nil { // a client's last call may still be on its way there
		t.batch.open(t.home)
		if t.batch.add(pingWord); !t.isAnswered(false) {
			return false
		}
	}
	w, rides, like := &t.watch, t.mayRide(), likeness{t.job.Profile, t.home.Lane}
	if rides {
		w.convoy = t.engine.convoys.board(like)
	}
	switch {
	case w.convoy != nil:
		w.path = w.convoy.path
	case !t.borrowAnew():
		return false
	case rides && w.path.Lane != nil && w.path.Transacts:
		w.convoy = t.engine.convoys.start(like, w.path)
	}
	t.engine.borrowers.Add(1)
	return true
}

func (t *Txn) borrowAnew() bool {
	path, err := t.client.Borrow(t.db, t.protocol, t.engine.Patience())
	if errors.Is(err, lanes.ErrNoLoan) {
		err = &ContendedError{err.Error()}
	}
	if t.watch.path = path; err != nil && t.err == nil {
		t.err = err
	}
	return err == nil
}

// watchedPath is the borrowed connection, put into a state for one trip.
func (t *Txn) watchedPath(db int, protocol resp.Protocol) Path {
	path := t.watch.path
	change := func(name string, to, back int) {
		if to != back {
			path.Enter = append(slices.Clip(path.Enter), []string{name, strconv.Itoa(to)})
			path.Leave = append([][]string{{name, strconv.Itoa(back)}}, path.Leave...)
		}
	}
	change("HELLO", int(protocol), int(t.protocol))
	change("SELECT", db, t.db)
	return path
}

// watchKey comes in front of the reads of a key in the batch. Each key has a
// command of its own, as one that the user or the node refuses would spoil the others.
func (t *Txn) watchKey(k *key) {
	if !k.isWatched && t.watches() {
		k.isWatched, t.watch.isOn = true, true
		t.watch.asked = append(t.watch.asked, question{k, t.batch.add(watchWord, k.Name)})
	}
}

// confirmWatches takes in the replies to watchKey, in front of those to the reads.
func (t *Txn) confirmWatches() {
	for _, q := range t.watch.asked {
		switch reply := t.batch.replies[q.index]; {
		case !reply.IsError():
		case wire.IsRedirect(reply), reply.HasCode("CLUSTERDOWN"), reply.HasCode("NOPERM") && !access.IsAboutCommand(reply):
			q.key.isWatched = false // its reads get the same
		case reply.HasCode("NOPERM"):
			t.err = errNoRights
		default:
			t.err = &RefusedError{reply}
		}
	}
	t.watch.asked = t.watch.asked[:0]
	t.planRecheck()
}

// watchDeclaredKeys comes before TIME is told, and has that asked anew behind
// the WATCHes. Or the job could read what another has written at a later time.
func (t *Txn) watchDeclaredKeys() {
	if keys := slices.DeleteFunc(t.enlistDeclaredKeys(), func(k *key) bool { return k.life.state != unasked }); len(keys) > 0 {
		t.reads.wantsTime = true
		t.learnLives(keys)
	}
}

// noteWatchedReads takes note of the replies to a trip's facts, and to its other read if c is one.
func (t *Txn) noteWatchedReads(facts []*view.Fact, replies []resp.Value, c *call) {
	t.confirmWatches()
	for i, f := range facts {
		t.noteWatchedRead(t.keys.of(f.Key), replies[i], func() [][]byte { return factArgs(f) })
	}
	if t.watch.reads += len(facts); c == nil || c.Args == nil || len(c.Keys) == 0 {
		return
	}
	t.watch.reads++
	for _, k := range c.Keys {
		t.noteWatchedRead(t.keys.of(k), t.batch.replies[c.index], func() [][]byte { return c.Args })
	}
}

func (t *Txn) noteWatchedRead(k *key, reply resp.Value, args func() [][]byte) {
	w := &t.watch
	switch {
	case refusal.Is(reply) || wire.IsUnknownCommand(reply):
	case !k.isWatched: // the refusal of its WATCH has ended just now
		t.conflict()
	case w.proof == nil || len(reply) < w.proofSize && w.proofSize > smallReply:
		w.proof, w.proofDB, w.proofSize = args(), k.db, len(reply)
	}
}

// hasReadOnce reports whether t has seen the data at one moment only. The test of a client's WATCH is one.
func (t *Txn) hasReadOnce() bool { return t.watch.reads <= 1 && !t.job.KeepsLocks }

// validate makes sure that what the jobs have read was true at one moment, unless their commit has done so.
func (t *Txn) validate() {
	w, jobs := &t.watch, t.group.jobs
	cancelled := t.job.cancelled.Load()
	// One read is a moment, though not for a job that has joined after it.
	if !w.isOn || w.proof == nil || t.undo.how != notUndone || t.err != nil || len(jobs) == 0 ||
		len(jobs) == 1 && (cancelled != nil && cancelled != sending || t.hasReadOnce() && !t.client.Tracks()) {
		return
	}
	if t.job.validatesByFlag {
		if t.recheck(); w.unseen && t.err == nil {
			t.err = errFullAndUnseen
		}
		return
	}
	b := t.batch
	b.open(t.watchedPath(w.proofDB, t.protocol))
	b.wrap()
	b.add(w.proof...)
	verdict, err := t.exchange(false)
	switch w.isOn = err != nil || verdict == ranBare; {
	case err != nil:
		t.lose(err)
	case verdict == conflicted:
		t.conflict()
	case verdict == ranBare:
		t.err = errNoRights
	case verdict == discarded && b.replies[0].IsError():
		t.refusedUnderWatch(verdicts{first: b.replies[0], full: b.replies[0].HasCode("OOM")}, false)
	case verdict == discarded:
		t.refusedUnderWatch(verdicts{first: b.execRefusal()}, false)
	}
}

// refusedUnderWatch deals with a refused EXEC. That has ended the watches, so nothing may be sent again.
func (t *Txn) refusedUnderWatch(v verdicts, writes bool) {
	switch job := t.job; {
	case len(t.group.jobs) > 1:
		t.disband()
	case job.KeepsLocks, job.Multi && v.plain != nil:
		t.fail(&RefusedError{v.first})
	case v.full && !writes && !job.validatesByFlag: // a full Redis 7.0 queues nothing
		job.validatesByFlag = true
		t.startOver(job, letGo)
	case !job.vetted || !v.full && job.takesChances():
		job.vetted = true
		t.startOver(job, letGo)
	default:
		t.fail(&RefusedError{v.first})
	}
}

// recheckAfter is how long a job may go on in a state that never existed, where it might never end.
const recheckAfter = 50 * time.Millisecond

// recheck is validate without an EXEC, so that the watches stay.
func (t *Txn) recheck() {
	w, b := &t.watch, t.batch
	if !w.isOn || t.hasReadOnce() && t.running {
		return
	}
	if !t.clock.next.IsZero() && time.Until(t.clock.next) <= 0 { // the flag shows that only once the key is removed
		t.conflict()
		return
	}
	if !w.unseen {
		b.open(w.path)
		if b.add([]byte("CLIENT"), []byte("INFO")); !t.isAnswered(false) {
			return
		}
		_, flags, found := bytes.Cut(b.replies[0].Bytes(), []byte(" flags="))
		flags, _, _ = bytes.Cut(flags, []byte(" "))
		if w.unseen = !found; bytes.ContainsRune(flags, 'd') {
			t.conflict()
			return
		}
	}
	t.planRecheck()
}

func (t *Txn) planRecheck() {
	if t.watch.isOn {
		t.setAlarm(time.Now().Add(recheckAfter))
	}
}

// conflict has all jobs start over, as somebody has changed what they have read.
func (t *Txn) conflict() {
	if t.undo.how == letGo && t.undo.from == 0 {
		return
	}
	for _, job := range t.group.jobs {
		if job.outcome.Conflicts++; job.firstLoss.IsZero() {
			job.firstLoss = job.started
		}
		job.hasLost = true
		job.Profile.shunConvoys()
	}
	if first := t.group.jobs[0]; first.KeepsLocks { // its client's own WATCH is used up, and the key may be one of those
		first.err, t.err = ErrWatchedKeyChanged, ErrWatchedKeyChanged // the buffer stays, as a caller may be going through it
	} else {
		t.undoFrom(first, letGo)
	}
}

// fail ends the only job, in the place of any error that it may have come to by what it read.
func (t *Txn) fail(err error) {
	t.job.err, t.watch.proof = err, nil
	t.truncate(0)
}

// backOff pauses a job that has lost, unless it has kept losing for too long.
func (e *Engine) backOff(job *Job) error {
	const shortest, doublings = 50 * time.Microsecond, 7
	if !job.hasLost {
		return nil
	}
	job.hasLost = false
	if patience := e.Patience(); patience > 0 && time.Since(job.firstLoss) >= patience {
		return &ContendedError{"others kept changing the script's keys for " + patience.String()}
	}
	time.Sleep(rand.N(shortest << min(job.outcome.Conflicts, doublings)))
	return nil
}

// giveBack ends the loan, if there is one.
func (t *Txn) giveBack() {
	w := &t.watch
	if w.path.Conn == nil {
		return
	}
	t.engine.borrowers.Add(-1)
	if w.convoy == nil || w.convoy.leave(w) {
		if w.isOn {
			_ = w.path.Conn.Send(unwatchWire, false, unwatching{w.path}) // a closed connection watches nothing
		}
		w.path.GiveBack()
	}
	*w = watch{}
}

// unwatching closes the connection of a user who may not run UNWATCH, as its watches would pile up.
type unwatching struct{ path Path }

func (unwatching) Queued()    {}
func (unwatching) Fail(error) {}

func (u unwatching) Receive(reply resp.Value, _ *wire.Burst) bool {
	if reply.IsError() {
		u.path.Conn.Close()
	}
	return true
}

// factArgs returns the read that a fact stands for.
func factArgs(f *view.Fact) [][]byte {
	var args [][]byte
	for word := range strings.SplitSeq(f.Name, "|") {
		args = append(args, []byte(word))
	}
	return append(append(args, f.Key.Name), f.Rest...)
}
