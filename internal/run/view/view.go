// Package view works out what commands will answer, before the upstream has run
// them. It holds what is known of each key: facts that were read from the
// upstream, and on top of those the writes that are still buffered. Where it
// cannot be sure of a reply, it declines. It knows no network, locks or Lua.
//
// A write whose reply nobody waits for is only queued on its keys. It is worked
// out when a later call depends on it, so most such writes need no fact at all.
package view

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Source stands for the upstream, as it was before the buffered writes.
type Source interface {
	// Want says that a fact may soon be needed. It does not wait.
	Want(*Fact)
	// Get gives the fact a Reply, unless it cannot be had.
	Get(*Fact)
	// Ask makes a read that names no key. It returns nil if it cannot.
	Ask(args [][]byte) resp.Value
	// Deadline returns a key's deadline to within a round trip, in Unix
	// milliseconds, or Never.
	Deadline(*Key) (unix int64, ok bool)
}

// Never is the deadline of a key that has none.
const Never = -1

// Server is how the upstream differs from others.
type Server struct {
	// Modern means that it has the commands and options of Redis 7.0.
	Modern bool
	// LongScores means that it writes scores with 17 digits, as Redis did before 7.2.
	LongScores bool
	// MaxString is the length past which it refuses to let a string grow.
	MaxString int
}

// View works out calls. The state is all in the Keys.
type View struct {
	Source Source
	Server Server
	// steps counts the work that grows with the buffered writes.
	steps int
}

// maxSteps is about half a second. Past it, entries whose cost is quadratic
// decline, as the upstream does them faster.
const maxSteps = 200_000_000

// copying is the steps that an item costs if it is copied, and not only passed.
const copying = 32

func (v *View) spend(steps int) {
	v.steps += steps
	require(v.steps <= maxSteps)
}

// Rewound says that all keys have been.
func (v *View) Rewound() { v.steps = 0 }

// Op is one call, whose arity is right.
type Op struct {
	Command *command.Command
	Args    [][]byte
	Keys    []*Key
	// Made is the upstream's clock when the call was made, in Unix milliseconds.
	Made int64
	// Stops means that no later call of the same Script counts if this one fails.
	Stops bool
	// Script is the same for the calls of one script, and for no others.
	Script int
	// Unused means that Answer need only tell whether it fails.
	Unused bool

	// Told is the reply that Answer gave, or the error with which a call that was Put will fail.
	Told resp.Value

	entry   *entry // nil if the command has none
	outcome outcome
	// byKind means that it succeeds if its key has the right type now.
	byKind   bool
	replaces bool
	final    [][]byte // replaces Args in the commit
	id       streamID // the one chosen for an XADD *
}

type outcome uint8

const (
	queued outcome = iota
	succeeded
	failed
	declined
)

// Risk says whether a call may fail when it runs.
type Risk uint8

// The results of Put.
const (
	// Safe means that it cannot, if the calls that stop before it succeed.
	Safe Risk = iota
	// Doubtful means that Prove may be able to tell.
	Doubtful
	// Unknown means that only the upstream can.
	Unknown
)

// Covers reports whether the view can work out the usual forms of a command.
func Covers(cmd *command.Command) bool { return entries[cmd.Name] != nil }

// Caveat says when the view declines even the usual form of a command whose result is used, or is empty.
func Caveat(cmd *command.Command) string {
	if e := entries[cmd.Name]; e != nil && e == entries["hexpire"] {
		return "if its result is used"
	}
	return map[string]string{
		"spop":         "unless it takes all members",
		"incrbyfloat":  "unless the sum is exact in binary",
		"hincrbyfloat": "unless the sum is exact in binary",
		"xtrim":        "if it trims with ~",
		"publish":      "if anybody subscribes to a pattern",
	}[cmd.Name]
}

// Put buffers a write whose reply is not needed yet. It needs no fact.
func (v *View) Put(op *Op) Risk {
	e := entries[op.Command.Name]
	op.entry, op.outcome, op.byKind, op.Told, op.final = e, queued, false, nil, nil
	safe := e != nil && e.safe != nil && e.safe(&call{Op: op, View: v})
	op.replaces = safe && e.leaves != nil && e.leaves(op) != anyKind && op.setOptions() == 0
	risk := Safe
	switch {
	case e == nil:
		risk = Unknown
	case !safe:
		risk = Doubtful
	}
	for _, k := range op.Keys {
		if len(k.queue) == 0 {
			k.assured = assurance{kind: k.kindAtHand()}
		}
		before := k.assured.in(op)
		if safe && !e.kind.accepts(before) {
			risk, op.byKind = Doubtful, before == unasked
		}
		k.assured.follow(op, safe)
		k.queue = append(k.queue, op)
	}
	return risk
}

// Foresee wants the facts that Prove will need.
func (v *View) Foresee(op *Op) {
	if op.byKind {
		v.wantKind(op.Keys[0])
		return
	}
	for _, k := range op.Keys {
		v.foreseeQueue(k)
	}
}

// Prove reports whether a call that was Put is sure to succeed.
func (v *View) Prove(op *Op) (proved bool) {
	if op.outcome == queued && op.byKind {
		attempt(func() { proved = op.entry.kind.accepts(v.kindOf(op.Keys[0])) })
	}
	if op.outcome == queued && !proved {
		v.workOutQueued(op)
	}
	return proved || op.outcome == succeeded
}

// Answer sets Told to a call's reply in RESP2, and buffers the call if it writes.
// If it declines, it reports false, and a write must then be Put.
func (v *View) Answer(op *Op) bool {
	if op.entry = entries[op.Command.Name]; op.entry == nil {
		return false
	}
	for _, k := range op.Keys {
		v.foreseeQueue(k)
	}
	c := &call{Op: op, View: v, used: !op.Unused}
	c.foresee()
	for _, k := range op.Keys {
		v.settle(k, nil)
	}
	if reply := c.workOut(); c.used {
		op.Told = reply
	}
	return op.outcome != declined
}

// Repeat is Answer for a call that has had one, after its keys were rewound.
func (v *View) Repeat(op *Op) {
	told := op.Told
	if op.Unused { // only later calls can have depended on what was chosen for it
		op.final = nil
	}
	v.Answer(op)
	op.Told = told
}

// Deadline returns the deadline that a key has after the buffered writes, or Never.
func (v *View) Deadline(k *Key) (unix int64, ok bool) {
	v.foreseeQueue(k)
	v.settle(k, nil)
	ok = attempt(func() {
		if unix = Never; v.kindOf(k) != missing {
			unix = v.deadlineOf(k, false)
		}
	})
	return unix, ok
}

func (v *View) foreseeQueue(k *Key) {
	for ; k.foreseen < len(k.queue); k.foreseen++ {
		if op := k.queue[k.foreseen]; op.entry != nil {
			(&call{Op: op, View: v}).foresee()
		}
	}
}

// settle works out the writes that are queued on a key, up to but without one of them.
func (v *View) settle(k *Key, end *Op) {
	for len(k.queue) > 0 && k.queue[0] != end {
		v.workOutQueued(k.queue[0])
	}
}

func (v *View) workOutQueued(op *Op) {
	for _, k := range op.Keys {
		v.settle(k, op)
	}
	for _, k := range op.Keys {
		k.queue, k.foreseen = k.queue[1:], max(k.foreseen-1, 0)
	}
	(&call{Op: op, View: v}).workOut()
}

// call is an Op while an entry works on it.
type call struct {
	*Op
	*View
	// used is false if only its success and its effect matter.
	used bool
}

func (c *call) foresee() {
	if c.entry.wants != nil {
		c.entry.wants(c)
	} else if c.entry.kind != anyKind {
		c.wantKind(c.Keys[0])
	}
}

func (c *call) workOut() (reply resp.Value) {
	switch known := c.entry != nil && attempt(func() { reply = c.run() }); {
	case !known:
		c.outcome = declined
		if c.Command.Is(command.Write | command.Replicates) { // PFCOUNT changes its string
			for _, k := range c.Keys {
				k.state = &state{kind: anyKind}
			}
		}
	case reply.IsError():
		c.outcome, c.Told = failed, reply
	default:
		c.outcome = succeeded
	}
	return reply
}

func (c *call) run() (reply resp.Value) {
	defer func() {
		if reply == nil {
			thrown := recover()
			refused, ok := thrown.(refusal)
			if !ok {
				panic(thrown)
			}
			reply = resp.Value(refused)
		}
	}()
	return c.entry.run(c)
}

// An entry reads like the command itself, with no check after each fact. These
// two unwind it instead.
type (
	doubt   struct{}
	refusal resp.Value
)

// decline gives up on the call in hand.
func decline() { panic(doubt{}) }

// refuse makes the call in hand fail. It must not have changed anything yet.
func refuse(reply resp.Value) { panic(refusal(reply)) }

// attempt reports whether work ended without declining.
func attempt(work func()) (ok bool) {
	defer func() {
		if !ok {
			if thrown := recover(); thrown != (doubt{}) {
				panic(thrown)
			}
		}
	}()
	work()
	return true
}
