package view

import (
	"cmp"

	"github.com/luagate/luagate/internal/redis/resp"
)

// kind is a key's type.
type kind uint8

const (
	// anyKind is the type of a key that the view has lost track of, and what a
	// command asks for if any type will do.
	anyKind kind = iota
	// unasked is a type that a fact would tell.
	unasked
	missing
	stringKind
	listKind
	setKind
	zsetKind
	hashKind
	streamKind
	moduleKind
)

var kindNames = map[string]kind{
	"none": missing, "string": stringKind, "list": listKind, "set": setKind,
	"zset": zsetKind, "hash": hashKind, "stream": streamKind,
}

func kindNamed(reply resp.Value) kind { return cmp.Or(kindNames[string(reply.Bytes())], moduleKind) }

// accepts reports whether a command for this type can use a key of another.
func (k kind) accepts(other kind) bool { return k == anyKind || other == k || other == missing }

// Key is what is known of one key. Set Name and Index; the rest starts out as nothing.
type Key struct {
	Name []byte
	// Index is for the owner, to find its own record of the key.
	Index int

	facts
	// state is the key after the writes that have been worked out; nil before the first.
	state *state
	// queue has the writes that come after those.
	queue    []*Op
	foreseen int // how many of them have had their facts wanted
	assured  assurance
}

// assurance is the type that a key has after its queue, unless it is missing.
type assurance struct {
	kind kind
	// guard, if set, is a call that must succeed for that. Only its own script can count on it.
	guard *Op
}

// in returns the type that a call can count on.
func (a *assurance) in(op *Op) kind {
	switch {
	case a.guard == nil || a.guard.Script == op.Script:
		return a.kind
	case a.guard.byKind && op.entry != nil && op.entry.kind == a.kind:
		return unasked // the same fact proves both
	}
	return anyKind
}

// follow takes in the next call of the queue.
func (a *assurance) follow(op *Op, safe bool) {
	switch e := op.entry; {
	case e != nil && safe && e.leaves != nil:
		*a = assurance{kind: e.leaves(op)}
	case e != nil && safe && e.kind == anyKind:
	case e == nil || e.kind == anyKind || len(op.Keys) > 1:
		*a = assurance{kind: anyKind}
	case e.kind.accepts(a.in(op)):
		a.kind = e.kind
	case op.Stops:
		*a = assurance{e.kind, op}
	default:
		*a = assurance{kind: anyKind}
	}
}

// IsWritten reports whether any write to the key is buffered.
func (k *Key) IsWritten() bool { return k.state != nil || len(k.queue) > 0 }

// Rewind drops the key's buffered writes, and keeps the facts.
func (k *Key) Rewind() { k.state, k.queue, k.foreseen = nil, nil, 0 }

// Forget drops the facts too.
func (k *Key) Forget() { *k = Key{Name: k.Name, Index: k.Index} }

// state is a key's value and deadline. Each may rest on a key of the upstream,
// which after a RENAME is another one.
type state struct {
	kind kind
	// base is the key whose facts tell what the writes have left alone; nil if none does.
	base *Key
	// deadline is inherited if it is still the one that the upstream has for clock.
	deadline int64
	clock    *Key

	// Only the one for its kind is set, when it is first needed.
	text    *text
	list    *list
	members *members
	zset    *zset
	stream  *stream
}

const inherited = -2

// gone is shared, and so never changed.
var gone = &state{kind: missing, deadline: Never}

func (k *Key) kindAtHand() kind {
	if k.state != nil {
		return k.state.kind
	}
	return k.baseKind()
}

func (v *View) wantKind(k *Key) {
	if k.kindAtHand() == unasked {
		v.Source.Want(k.Fact("type"))
	}
}

func (v *View) kindOf(k *Key) kind {
	found := k.kindAtHand()
	if found == unasked {
		found = kindNamed(v.get(k, "type"))
	}
	if found == anyKind {
		decline()
	}
	return found
}

// stateOf returns a key's state, for any type. For a key that only a read
// names, it is not kept, so that the key does not count as written.
func (c *call) stateOf(k *Key) *state {
	found := c.kindOf(k)
	switch {
	case found == missing:
		return gone
	case k.state != nil:
		return k.state
	}
	s := &state{kind: found, base: k, deadline: inherited, clock: k}
	if c.writes() {
		k.state = s
	}
	return s
}

// find returns the state of a key that must have a type, or nil if it is missing.
func (c *call) find(k *Key, want kind) *state {
	switch s := c.stateOf(k); s.kind {
	case missing:
		return nil
	case want:
		return s
	}
	refuse(errWrongType)
	return nil
}

// create gives a key an empty value that the caller is about to fill.
func create(k *Key, of kind) *state {
	k.state = &state{kind: of, deadline: Never}
	return k.state
}

// open is find for a write that makes the key if it is missing, and cannot fail after that.
func (c *call) open(k *Key, want kind) *state {
	if s := c.find(k, want); s != nil {
		return s
	}
	return create(k, want)
}

// deadlineOf returns that of a key which exists.
func (v *View) deadlineOf(k *Key, exact bool) int64 {
	base := k
	if s := k.state; s != nil && s.deadline != inherited {
		return s.deadline
	} else if s != nil {
		base = s.clock
	}
	if exact {
		if unix := v.integer(base, "pexpiretime"); unix >= Never {
			return unix
		}
		decline()
	}
	unix, ok := v.Source.Deadline(base)
	if !ok {
		decline()
	}
	return unix
}
