package view

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Fact is one plain read of a key, and what the upstream answers to it before
// the buffered writes. The read is Name, the key, and Rest.
type Fact struct {
	Key *Key
	// Name is in lower case, with "|" before a subcommand.
	Name string
	Rest [][]byte
	// Fixed is how many of the last in Rest are the view's own, and nothing of a user's.
	Fixed int
	// Reply is nil until it is known. The Source may set it to a guess.
	Reply resp.Value
	// Wanted is set by the Source while the read is about to be sent.
	Wanted bool
	// Marks and Uses are the Source's own.
	Marks, Uses uint8

	items []resp.Value // of Reply, once they are needed
}

// Learn gives a fact the upstream's own reply, which it keeps.
func (f *Fact) Learn(reply resp.Value) {
	f.Reply, f.items = reply, nil
	if e := entries[f.Name]; e != nil && e.kind != anyKind && !reply.IsError() {
		f.Key.accepted = e.kind
	} else if f.Name == "type" && reply.Kind() == resp.Status {
		f.Key.accepted = kindNamed(reply)
		f.Key.LearnExistence(f.Key.accepted != missing)
	}
}

// Retract makes the fact unknown again.
func (f *Fact) Retract() { f.Reply, f.items = nil, nil }

// Retract makes all the key's facts unknown again. No write may have been worked out on them.
func (k *Key) Retract() {
	k.facts = facts{all: k.all, index: k.index}
	for _, f := range k.all {
		f.Retract()
	}
}

// facts finds those of one key by a scan while they are few.
type facts struct {
	all   []*Fact
	index map[string]*Fact
	// accepted is the type of a read that has succeeded, so that the key has it or is missing.
	accepted         kind
	present, lacking bool
}

const scannedFacts = 12

// LearnExistence tells whether the upstream has the key, which often spares asking for its type.
func (k *Key) LearnExistence(exists bool) { k.present, k.lacking = exists, !exists }

func (k *Key) baseKind() kind {
	switch {
	case k.lacking:
		return missing
	case k.present && k.accepted != anyKind:
		return k.accepted
	}
	return unasked
}

// Fact returns the key's fact for a read, which is new if none was asked for before.
func (k *Key) Fact(name string, rest ...[]byte) *Fact {
	if f := k.lookUp(name, rest); f != nil {
		return f
	}
	f := &Fact{Key: k, Name: name, Rest: slices.Clone(rest)}
	k.all = append(k.all, f)
	if len(k.all) <= scannedFacts {
		return f
	}
	if k.index == nil {
		k.index = map[string]*Fact{}
	}
	for _, added := range k.all[len(k.index):] {
		k.index[string(appendRead(nil, added.Name, added.Rest))] = added
	}
	return f
}

func (k *Key) lookUp(name string, rest [][]byte) *Fact {
	if k.index != nil {
		var room [128]byte
		return k.index[string(appendRead(room[:0], name, rest))]
	}
	for _, f := range k.all {
		if f.Name == name && slices.EqualFunc(f.Rest, rest, bytes.Equal) {
			return f
		}
	}
	return nil
}

func appendRead(dst []byte, name string, rest [][]byte) []byte {
	dst = append(append(dst, name...), ' ')
	for _, arg := range rest {
		dst = append(binary.AppendUvarint(dst, uint64(len(arg))), arg...)
	}
	return dst
}

// base returns the key whose facts a call on k may need, or nil.
func (k *Key) base() *Key {
	switch {
	case k.state != nil:
		return k.state.base
	case k.lacking:
		return nil
	}
	return k
}

// want is Source.Want for a fact that a call on k may need.
func (v *View) want(k *Key, name string, rest ...[]byte) {
	if base := k.base(); base != nil {
		v.Source.Want(base.Fact(name, rest...))
	}
}

// need returns a fact's reply. An error, such as a missing right, tells nothing of the data.
func (v *View) need(f *Fact) resp.Value {
	if v.Source.Get(f); f.Reply == nil || f.Reply.IsError() {
		decline()
	}
	return f.Reply
}

func (v *View) get(base *Key, name string, rest ...[]byte) resp.Value {
	return v.need(base.Fact(name, rest...))
}

func (v *View) integer(base *Key, name string, rest ...[]byte) int64 {
	n, ok := v.get(base, name, rest...).Int()
	if !ok {
		decline()
	}
	return n
}

// size returns what a command such as LLEN says of a base, which may be nil.
func (v *View) size(base *Key, name string) int {
	if base == nil {
		return 0
	}
	return int(v.integer(base, name))
}

func (v *View) items(f *Fact) []resp.Value {
	if reply := v.need(f); f.items == nil {
		f.items = reply.Items()
	}
	return f.items
}

func decimal[T int | int64](n T) []byte { return strconv.AppendInt(nil, int64(n), 10) }
