package command

import (
	"bytes"
	"math"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// TTL describes a call that gives a deadline to its keys, or to fields of a hash.
type TTL struct {
	Index    int // of the number in the arguments
	Value    int64
	Unit     time.Duration // of Value: a second or a millisecond
	Absolute bool          // Value is a Unix time
	// Options holds what makes the call conditional.
	Options Options

	compared []byte // the argument of IFEQ and its kin
	applied  func(TTL, resp.Value) bool
}

// Options is a set of the words that modify a command with a deadline.
type Options uint16

// The words that Options can hold.
const (
	NX Options = 1 << iota
	XX
	GT
	LT
	Get
	KeepTTL
	Persist
	fnx
	fxx
	ifEQ
	ifNE
	ifDigestEQ
	ifDigestNE

	// IfValue stands for the conditions on a string's value: IFEQ, IFNE, IFDEQ and IFDNE.
	IfValue = ifEQ | ifNE | ifDigestEQ | ifDigestNE
)

// Has reports whether any of the options is set.
func (o Options) Has(options Options) bool { return o&options != 0 }

var optionWords = map[string]Options{
	"nx": NX, "xx": XX, "gt": GT, "lt": LT, "get": Get, "keepttl": KeepTTL, "persist": Persist,
	"fnx": fnx, "fxx": fxx, "ifeq": ifEQ, "ifne": ifNE, "ifdeq": ifDigestEQ, "ifdne": ifDigestNE,
}

var ttlWords = map[string]TTL{
	"ex":   {Unit: time.Second},
	"px":   {Unit: time.Millisecond},
	"exat": {Unit: time.Second, Absolute: true},
	"pxat": {Unit: time.Millisecond, Absolute: true},
}

// ttlForm says how one command takes its deadline.
type ttlForm struct {
	TTL
	firstOption int // 0 if it has none
	allowed     Options
}

const comparisons = NX | XX | GT | LT

var (
	restoreForm = &ttlForm{}
	// The options of MSETEX stand behind its pairs.
	msetexForm = &ttlForm{TTL{applied: isOne}, 2, NX | XX | KeepTTL}
)

var ttlForms = map[string]*ttlForm{
	"restore":        restoreForm,
	"restore-asking": restoreForm,
	"msetex":         msetexForm,
	"set":            {TTL{applied: setApplied}, 3, NX | XX | Get | KeepTTL | IfValue},
	"getex":          {TTL{applied: found}, 2, Persist},
	"setex":          {TTL: TTL{Index: 2, Unit: time.Second, applied: found}},
	"psetex":         {TTL: TTL{Index: 2, Unit: time.Millisecond, applied: found}},
	"expire":         {TTL{Index: 2, Unit: time.Second, applied: isOne}, 3, comparisons},
	"pexpire":        {TTL{Index: 2, Unit: time.Millisecond, applied: isOne}, 3, comparisons},
	"expireat":       {TTL{Index: 2, Unit: time.Second, Absolute: true, applied: isOne}, 3, comparisons},
	"pexpireat":      {TTL{Index: 2, Unit: time.Millisecond, Absolute: true, applied: isOne}, 3, comparisons},
}

func found(_ TTL, reply resp.Value) bool { return !reply.IsNull() }

func isOne(_ TTL, reply resp.Value) bool {
	n, _ := reply.Int()
	return n == 1
}

// setApplied has to judge by the old value if the call has GET.
func setApplied(t TTL, reply resp.Value) bool {
	existed := !reply.IsNull()
	switch o := t.Options; {
	case !o.Has(Get), o.Has(XX):
		return existed
	case o.Has(NX):
		return !existed
	case o.Has(ifEQ | ifNE):
		return o.Has(ifEQ) == (existed && bytes.Equal(reply.Bytes(), t.compared))
	}
	return true
}

// TakesTTL reports whether ParseTTL reads the command, and the deadline is for
// one key. That leaves out MSETEX, whose deadline is for each of its keys.
func (c *Command) TakesTTL() bool { return c.ttlForm != nil && c.ttlForm != msetexForm }

// ParseTTL reads a call of SET, SETEX, PSETEX, MSETEX, GETEX, RESTORE or the
// EXPIRE family whose arity is right. Index is 0 if the call names no deadline.
// ok is false for other commands, and for a call that Understands turns down.
func (c *Command) ParseTTL(args [][]byte) (ttl TTL, ok bool) {
	form := c.ttlForm
	if form == restoreForm {
		return parseRestore(args)
	}
	if form == nil || len(args) <= form.Index || len(args) < form.firstOption {
		return TTL{}, false
	}
	ttl, i := form.TTL, form.firstOption
	if form == msetexForm {
		pairs, counted := countOf(args, 1, 2)
		if i += 2 * pairs; !counted {
			return TTL{}, false
		}
	}
	for i > 0 && i < len(args) {
		if i, ok = form.takeOption(&ttl, args, i); !ok {
			return TTL{}, false
		}
	}
	return ttl, ttl.takeValue(args) && (ttl.Index == 0 || ttl.Value > 0 || form.allowed.Has(GT))
}

// countOf reads the number at index i, and reports whether that many runs of width arguments follow it.
func countOf(args [][]byte, i, width int) (int, bool) {
	n, _ := resp.ParseInt(args[i])
	if n <= 0 || n > int64((len(args)-i-1)/width) {
		return 0, false
	}
	return int(n), true
}

// takeOption adds the option at index i to ttl, and returns the index behind it.
func (f *ttlForm) takeOption(ttl *TTL, args [][]byte, i int) (next int, ok bool) {
	option, word := find(optionWords, args[i]), find(ttlWords, args[i])
	switch {
	case f.allowed.Has(option &^ IfValue):
		ttl.Options |= option
		return i + 1, true
	case i+1 == len(args):
		return 0, false
	case f.allowed.Has(option):
		ttl.Options, ttl.compared = ttl.Options|option, args[i+1]
		return i + 2, true
	}
	repeated := ttl.Unit == word.Unit && ttl.Absolute == word.Absolute
	ok = word.Unit != 0 && f.Index == 0 && (ttl.Index == 0 || repeated)
	ttl.Index, ttl.Unit, ttl.Absolute = i+1, word.Unit, word.Absolute
	return i + 2, ok
}

// takeValue reads the deadline's number, and reports whether the options agree with it and with each other.
func (t *TTL) takeValue(args [][]byte) (ok bool) {
	o := t.Options
	conditions := o & (NX | XX | IfValue)
	switch {
	case conditions&(conditions-1) != 0, o.Has(NX) && o.Has(GT|LT), o.Has(GT) && o.Has(LT):
		return false
	case o.Has(Get) && o.Has(ifDigestEQ|ifDigestNE): // only the old value's digest would tell whether it applied
		return false
	case t.Index == 0:
		return true
	}
	t.Value, ok = resp.ParseInt(args[t.Index])
	return ok && !o.Has(KeepTTL|Persist)
}

func parseRestore(args [][]byte) (TTL, bool) {
	if len(args) < 4 {
		return TTL{}, false
	}
	value, ok := resp.ParseInt(args[2])
	ttl := TTL{Value: value, Unit: time.Millisecond, applied: found}
	if value > 0 {
		ttl.Index = 2
	}
	for _, option := range args[4:] {
		ttl.Absolute = ttl.Absolute || Equal(option, "absttl")
	}
	return ttl, ok && value >= 0
}

// Applied reports whether a call with this reply took effect.
func (t TTL) Applied(reply resp.Value) bool {
	return !reply.IsError() && t.applied(t, reply)
}

// Deadline returns the Unix time in milliseconds that the call names, if it
// runs at now. It saturates where Redis would refuse the number.
func (t TTL) Deadline(now int64) int64 {
	const limit = math.MaxInt64 / 2
	scale := t.Unit.Milliseconds()
	ms := min(max(t.Value, -limit/scale), limit/scale) * scale
	if t.Absolute {
		return ms
	}
	return now + ms
}
