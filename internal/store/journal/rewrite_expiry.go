package journal

import (
	"github.com/luagate/luagate/internal/redis/command"
)

func mayKeepTTL(c call) bool {
	ttl, ok := c.ParseTTL(c.args)
	return !ok || ttl.Options.Has(command.KeepTTL)
}

func askDeadline(c call) [][][]byte {
	if ttl, ok := c.ParseTTL(c.args); !ok || ttl.Index == 0 || ttl.Absolute || ttl.Value <= 0 {
		return nil
	}
	return [][][]byte{request("PEXPIRETIME", c.args[1])}
}

// ttlRewrite emits a call that took effect. deadline is nil if it names none.
type ttlRewrite func(r *rewriter, options command.Options, deadline []byte)

// withTTL settles what all commands with a deadline share. Their conditions
// are dropped, as the reply has decided them.
func withTTL(rewrite ttlRewrite) func(*rewriter) {
	return func(r *rewriter) {
		ttl, ok := r.Command.ParseTTL(r.Args)
		switch {
		case !ok: // options of a newer Redis
			asGiven(r)
		case !ttl.Applied(r.Reply):
		case ttl.Index == 0:
			rewrite(r, ttl.Options, nil)
		default:
			if deadline, gone := r.deadline(ttl); gone {
				r.emit(request("DEL", r.Args[1]))
			} else {
				rewrite(r, ttl.Options, decimal(deadline))
			}
		}
	}
}

// deadline returns the Unix time in milliseconds at which the key expires, or
// that it is gone for certain. Now is too rough to decide that, and need not:
// a key with a past deadline is as good as gone. But a negative deadline must
// never be written, as a loading Redis takes it for none.
func (r *rewriter) deadline(ttl command.TTL) (deadline int64, gone bool) {
	const noSuchKey = -2
	observed, ok := replyAt(r.After, 0).Int()
	switch {
	case ttl.Value <= 0, ok && observed == noSuchKey:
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
		key, value := r.Args[1], r.Args[index]
		switch {
		case deadline != nil:
			r.emit(request("SET", key, value, []byte("PXAT"), deadline))
		case options.Has(command.KeepTTL):
			r.emit(request("SET", key, value, []byte("KEEPTTL")))
		default:
			r.emit(r.Args[:3:3])
		}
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
