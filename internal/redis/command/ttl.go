package command

import (
	"math"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// TTL describes a call that gives its first key a deadline.
type TTL struct {
	Index    int // of the number in the arguments
	Value    int64
	Unit     time.Duration // of Value: a second or a millisecond
	Absolute bool          // Value is a Unix time
	// Options holds what makes the call conditional.
	Options Options

	applied func(Options, resp.Value) bool
}

// Options is a set of the words that modify SET, GETEX and the EXPIRE family.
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
)

// Has reports whether any of the options is set.
func (o Options) Has(options Options) bool { return o&options != 0 }

var optionWords = map[string]Options{
	"nx": NX, "xx": XX, "gt": GT, "lt": LT, "get": Get, "keepttl": KeepTTL, "persist": Persist,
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

var restoreForm = &ttlForm{}

var ttlForms = map[string]*ttlForm{
	"restore":        restoreForm,
	"restore-asking": restoreForm,
	"set":            {TTL{applied: setApplied}, 3, NX | XX | Get | KeepTTL},
	"getex":          {TTL{applied: found}, 2, Persist},
	"setex":          {TTL: TTL{Index: 2, Unit: time.Second, applied: found}},
	"psetex":         {TTL: TTL{Index: 2, Unit: time.Millisecond, applied: found}},
	"expire":         {TTL{Index: 2, Unit: time.Second, applied: isOne}, 3, NX | XX | GT | LT},
	"pexpire":        {TTL{Index: 2, Unit: time.Millisecond, applied: isOne}, 3, NX | XX | GT | LT},
	"expireat":       {TTL{Index: 2, Unit: time.Second, Absolute: true, applied: isOne}, 3, NX | XX | GT | LT},
	"pexpireat":      {TTL{Index: 2, Unit: time.Millisecond, Absolute: true, applied: isOne}, 3, NX | XX | GT | LT},
}

func found(_ Options, reply resp.Value) bool { return !reply.IsNull() }

func isOne(_ Options, reply resp.Value) bool {
	n, _ := reply.Int()
	return n == 1
}

func setApplied(options Options, reply resp.Value) bool {
	switch {
	case options.Has(Get) && options.Has(NX):
		return reply.IsNull()
	case options.Has(Get) && !options.Has(XX):
		return true
	}
	return !reply.IsNull()
}

// TakesTTL reports whether ParseTTL understands the command.
func (c *Command) TakesTTL() bool { return c.ttlForm != nil }

// ParseTTL reads a call of SET, SETEX, PSETEX, GETEX, RESTORE or the EXPIRE
// family whose arity is right. Index is 0 if the call names no deadline. ok is
// false for other commands, and for options that Redis 7.0 would refuse.
func (c *Command) ParseTTL(args [][]byte) (ttl TTL, ok bool) {
	form := c.ttlForm
	if form == restoreForm {
		return parseRestore(args)
	}
	if form == nil || len(args) <= form.Index || len(args) < form.firstOption {
		return TTL{}, false
	}
	ttl, ok = form.TTL, true
	for i := form.firstOption; i > 0 && i < len(args); i++ {
		if option := find(optionWords, args[i]); form.allowed.Has(option) {
			ttl.Options |= option
			continue
		}
		word := find(ttlWords, args[i])
		repeated := ttl.Unit == word.Unit && ttl.Absolute == word.Absolute
		if i++; word.Unit == 0 || form.Index != 0 || ttl.Index != 0 && !repeated || i == len(args) {
			return TTL{}, false
		}
		ttl.Index, ttl.Unit, ttl.Absolute = i, word.Unit, word.Absolute
	}
	if ttl.Index != 0 {
		ttl.Value, ok = resp.ParseInt(args[ttl.Index])
	}
	return ttl, ok && ttl.consistent(form.allowed.Has(GT))
}

func (t TTL) consistent(pastAllowed bool) bool {
	o := t.Options
	switch {
	case o.Has(NX) && o.Has(XX|GT|LT), o.Has(GT) && o.Has(LT):
		return false
	case t.Index == 0:
		return true
	}
	return !o.Has(KeepTTL|Persist) && (t.Value > 0 || pastAllowed)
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
	return !reply.IsError() && t.applied(t.Options, reply)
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
