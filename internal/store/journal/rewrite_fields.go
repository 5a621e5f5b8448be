package journal

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// While an AOF loads, a field whose deadline has passed stays in its hash, but
// only HSET, HDEL and HPEXPIREAT treat it as alive. So every effect on a field
// that may expire is written in those.

const (
	// longPast is the earliest deadline that Redis does not take for none.
	longPast = 1
	// farAhead is a deadline that no load will see, and that a field can still hold.
	farAhead = 1 << 45
	// deletedAtOnce is a field's part of the reply to an HEXPIRE whose deadline has passed.
	deletedAtOnce = 2
)

// fieldList returns the last arguments of a command that names fields.
func fieldList(names [][]byte) [][]byte {
	return append(request("FIELDS", decimal(int64(len(names)))), names...)
}

func (r *rewriter) emitForFields(head, names [][]byte) {
	for chunk := range slices.Chunk(names, maxItems) {
		r.emit(slices.Concat(head, fieldList(chunk)))
	}
}

func (r *rewriter) expireFieldsAt(deadline int64, names ...[]byte) {
	r.emitForFields(request("HPEXPIREAT", r.Args[1], decimal(deadline)), names)
}

// expireField has the upstream drop a field that has expired, as the write
// would. If that takes the hash with it, the EXISTS behind it can tell.
func expireField(c call) [][][]byte {
	if !c.Is(command.FieldsExpire) {
		return nil
	}
	return [][][]byte{request("HEXISTS", c.args[1], c.args[2])}
}

func askFieldDeadline(c call) [][][]byte { return askDeadlinesOf(c, c.args[2:3]) }

func askFieldDeadlines(c call) [][][]byte {
	fields, _ := c.ParseFieldTTL(c.args)
	if !isRelative(fields.TTL) && !fields.Options.Has(command.KeepTTL) {
		return nil
	}
	return askDeadlinesOf(c, fields.Names(c.args))
}

func askDeadlinesOf(c call, names [][]byte) [][][]byte {
	if !c.Is(command.FieldsExpire) {
		return nil
	}
	return [][][]byte{append(request("HPEXPIRETIME", c.args[1]), fieldList(names)...)}
}

func hincrBy(r *rewriter) {
	if deadlines := replyAt(r.After, 0); deadlines.Kind() == resp.Array {
		r.emit(request("HSET", r.Args[1], r.Args[2], payload(r.Reply)))
		r.keepDeadlines(r.Args[2:3], deadlines)
	} else {
		asGiven(r)
	}
}

// The sum is written out because long double differs between platforms.
func hincrByFloat(r *rewriter) {
	if r.Command.Is(command.FieldsExpire) {
		hincrBy(r)
	} else {
		r.emit(request("HSET", r.Args[1], r.Args[2], payload(r.Reply)))
	}
}

// keepDeadlines gives fields the deadlines that an HSET has just taken from them.
func (r *rewriter) keepDeadlines(names [][]byte, observed resp.Value) {
	for i, reply := range observed.All() {
		switch deadline, _ := reply.Int(); {
		case i >= len(names):
		case deadline > 0:
			r.expireFieldsAt(deadline, names[i])
		case deadline == missing: // it is in its last millisecond, where a later write can still save it
			r.expireFieldsAt(longPast, names[i])
		}
	}
}

func hsetex(r *rewriter) {
	fields, _ := r.Command.ParseFieldTTL(r.Args)
	names, pairs := fields.Names(r.Args), r.Args[fields.First:][:2*fields.Count]
	keeps, deadlines := fields.Options.Has(command.KeepTTL), replyAt(r.After, 0)
	if keeps && deadlines.Kind() != resp.Array {
		r.emit(append(request("HSETEX", r.Args[1], []byte("KEEPTTL"), []byte("FIELDS"), r.Args[fields.First-1]), pairs...))
		return
	}
	r.emit(append(request("HSET", r.Args[1]), pairs...))
	if keeps {
		r.keepDeadlines(names, deadlines)
	} else {
		r.giveDeadline(fields.TTL, names, deadlines.At(0))
	}
}

// expireFields is for the commands that answer for each field.
func expireFields(r *rewriter) {
	fields, _ := r.Command.ParseFieldTTL(r.Args)
	changed, first := r.fieldsWhere(fields, fields.Applied)
	deleted, _ := r.fieldsWhere(fields, func(reply resp.Value) bool { n, ok := reply.Int(); return ok && n == deletedAtOnce })
	r.emitEach(request("HDEL", r.Args[1]), deleted, nil)
	if fields.Options.Has(command.Persist) {
		r.expireFieldsAt(farAhead, changed...)
		r.emitForFields(request("HPERSIST", r.Args[1]), changed)
	} else {
		r.giveDeadline(fields.TTL, changed, replyAt(r.After, 0).At(first))
	}
}

// giveDeadline gives fields the deadline that their call names, if it names one.
func (r *rewriter) giveDeadline(ttl command.TTL, names [][]byte, observation resp.Value) {
	if ttl.Index == 0 {
		return
	}
	if deadline, gone := r.deadline(ttl, observation); gone {
		r.emitEach(request("HDEL", r.Args[1]), names, nil)
	} else {
		r.expireFieldsAt(deadline, names...)
	}
}

func hgetdel(r *rewriter) {
	fields, _ := r.Command.ParseFieldTTL(r.Args)
	deleted, _ := r.fieldsWhere(fields, fields.Applied)
	r.emitEach(request("HDEL", r.Args[1]), deleted, nil)
}

// fieldsWhere returns the fields whose part of the reply passes a test, and the place of the first.
func (r *rewriter) fieldsWhere(fields command.FieldTTL, passes func(resp.Value) bool) (names [][]byte, first int) {
	for i, reply := range r.Reply.All() {
		if i < fields.Count && passes(reply) {
			if names == nil {
				first = i
			}
			names = append(names, r.Args[fields.First+i])
		}
	}
	return names, first
}
