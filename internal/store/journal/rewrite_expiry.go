package journal

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

func mayKeepTTL(c call) bool {
	ttl, _ := c.ParseTTL(c.args)
	return ttl.Options.Has(command.KeepTTL)
}

// isRelative reports whether only the upstream can tell the deadline that a call sets.
func isRelative(ttl command.TTL) bool { return ttl.Index != 0 && !ttl.Absolute && ttl.Value > 0 }

// askDeadline asks of the first key, as a call gives one deadline to all.
func askDeadline(c call) [][][]byte {
	if ttl, _ := c.ParseTTL(c.args); !isRelative(ttl) {
		return nil
	}
	return [][][]byte{request("PEXPIRETIME", c.keys()[0])}
}

// ttlRewrite emits a call that took effect. deadline is nil if it names none.
type ttlRewrite func(r *rewriter, options command.Options, deadline []byte)

// withTTL settles what all commands with a deadline share. Their conditions
// are dropped, as the reply has decided them.
func withTTL(rewrite ttlRewrite) func(*rewriter) {
	return func(r *rewriter) {
		switch ttl, _ := r.Command.ParseTTL(r.Args); {
		case !ttl.Applied(r.Reply):
		case ttl.Index == 0:
			rewrite(r, ttl.Options, nil)
		default:
			if deadline, gone := r.deadline(ttl, replyAt(r.After, 0)); gone {
				r.emit(request("DEL", r.call().keys()...))
			} else {
				rewrite(r, ttl.Options, decimal(deadline))
			}
		}
	}
}

// missing is the deadline that the upstream reports of a key or field that it does not have.
const missing = -2

// deadline returns the Unix time in milliseconds at which the key expires, or
// that it is gone for certain. Now is too rough to decide that, and need not:
// a key with a past deadline is as good as gone. But a negative deadline must
// never be written, as a loading Redis takes it for none.
func (r *rewriter) deadline(ttl command.TTL, observation resp.Value) (deadline int64, gone bool) {
	observed, ok := observation.Int()
	switch {
	case ttl.Value <= 0, ok && observed == missing:
		return 0, true
	case ttl.Absolute: // the upstream has refused what would overflow
		return ttl.Value * ttl.Unit.Milliseconds(), false
	case ok && observed > 0:
		return observed, false
	}
	return ttl.Deadline(r.Now), false
}

func setValueAt(index int) ttlRewrite {
	return func(r *rewriter, options command.Options, deadline []byte) {
		if deadline == nil && !options.Has(command.KeepTTL) {
			r.emit(r.Args[:3:3])
		} else {
			r.setExpiring(r.Args[1], r.Args[index], deadline)
		}
	}
}

// setPairs writes an MSETEX in commands that every server has.
func setPairs(r *rewriter, options command.Options, deadline []byte) {
	pairs := r.Args[2:][:2*len(r.call().keys())]
	if deadline == nil && !options.Has(command.KeepTTL) {
		r.emit(request("MSET", pairs...))
		return
	}
	for pair := range slices.Chunk(pairs, 2) {
		r.setExpiring(pair[0], pair[1], deadline)
	}
}

// setExpiring keeps the key's deadline if it is given none.
func (r *rewriter) setExpiring(key, value, deadline []byte) {
	if deadline == nil {
		r.emit(request("SET", key, value, []byte("KEEPTTL")))
	} else {
		r.emit(request("SET", key, value, []byte("PXAT"), deadline))
	}
}

func expire(r *rewriter, options command.Options, deadline []byte) {
	switch {
	case deadline != nil:
		r.emit(request("PEXPIREAT", r.Args[1], deadline))
	case options.Has(command.Persist):
		r.emit(request("PERSIST", r.Args[1]))
	}
}

func restore(r *rewriter, _ command.Options, deadline []byte) {
	const firstOption = 4
	args := withWord(request("RESTORE", r.Args[1:]...), firstOption, "replace")
	if deadline != nil {
		args[2] = deadline
		args = withWord(args, firstOption, "absttl")
	}
	r.emit(args)
}
