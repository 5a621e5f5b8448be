package upstream

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// scratchKey returns a name that nobody else uses.
func scratchKey() string { return command.ProbeKey + ":" + rand.Text() }

// watchTrial has one connection change a key that another watches. It keeps the
// first error, which is a *wire.RefusedError for an error reply, and then asks nothing more.
type watchTrial struct {
	watcher, writer *wire.Conn
	key             string
	err             error
}

func (p *prober) tryExactWatch(ctx context.Context) error {
	var t watchTrial
	for _, conn := range []**wire.Conn{&t.watcher, &t.writer} {
		if *conn, t.err = p.login.Connect(ctx, nil); t.err != nil {
			return t.err
		}
		defer (*conn).Close()
		defer context.AfterFunc(ctx, (*conn).Close)()
	}
	if t.key = scratchKey(); p.Has(Cluster) {
		t.chooseKeyOnNode()
	}
	proved := t.round()
	if !proved { // a FLUSHALL or an eviction can spoil one round
		proved = t.round()
	}
	if !proved {
		_, _ = t.writer.DoWithin(wire.AnswerTimeout, "DEL", t.key) // if this fails, its TTL removes it
	}
	refused, isRefusal := errors.AsType[*wire.RefusedError](t.err)
	switch {
	case proved:
		p.Abilities |= ExactWatch
	case isRefusal:
		if p.WriteRefusal = refused.Reply.Text(); refused.Reply.HasCode("NOPERM") {
			p.Denied |= ExactWatch
		}
	case t.err != nil:
		return fmt.Errorf("in the trial of WATCH: %w", t.err)
	}
	return nil
}

// round creates the key, leaves it alone and deletes it, each under a WATCH.
func (t *watchTrial) round() bool {
	return t.execAfter(t.create).IsNull() &&
		t.execAfter(func() {}).Len() == 1 &&
		t.execAfter(func() { t.do(t.writer, "DEL", t.key) }).IsNull()
}

// execAfter returns EXEC's reply. The transaction is not empty, as some servers check no WATCH then.
func (t *watchTrial) execAfter(change func()) resp.Value {
	t.do(t.watcher, "WATCH", t.key)
	change()
	t.do(t.watcher, "MULTI")
	t.do(t.watcher, "EXISTS", t.key)
	return t.do(t.watcher, "EXEC")
}

func (t *watchTrial) create() {
	if t.do(t.writer, "SET", t.key, "1", "EX", "60").HasCode("ERR") { // it has no such option
		t.err = nil
		t.do(t.writer, "SET", t.key, "1")
	}
}

func (t *watchTrial) do(conn *wire.Conn, words ...string) (reply resp.Value) {
	if t.err != nil {
		return nil
	}
	if reply, t.err = conn.DoWithin(wire.AnswerTimeout, words...); reply.IsError() {
		t.err = &wire.RefusedError{Reply: reply}
	}
	return reply
}

// chooseKeyOnNode draws keys until the node takes one: it may not tell its slots, and some may be moving away.
func (t *watchTrial) chooseKeyOnNode() {
	const draws = 256
	nodes, _ := t.writer.DoWithin(wire.AnswerTimeout, "CLUSTER", "NODES") // the next command meets the same loss
	served := ownSlots(nodes.Text())
	isServed := func(r slotRange) bool {
		slot := int(command.Slot([]byte(t.key)))
		return r.first <= slot && slot <= r.last
	}
	for range draws {
		for t.key = scratchKey(); served != nil && !slices.ContainsFunc(served, isServed); {
			t.key = scratchKey()
		}
		if t.err = nil; !wire.IsRedirect(t.do(t.writer, "EXISTS", t.key)) {
			return
		}
	}
}

type slotRange struct{ first, last int }

// ownSlots reads a reply to CLUSTER NODES.
func ownSlots(nodes string) (ranges []slotRange) {
	const flags, slots = 2, 8 // fields of a line
	for line := range strings.Lines(nodes) {
		fields := strings.Fields(line)
		if len(fields) <= slots || !strings.Contains(fields[flags], "myself") {
			continue
		}
		for _, field := range fields[slots:] {
			ends := strings.Split(field, "-")
			first, err1 := strconv.ParseUint(ends[0], 10, 14)
			last, err2 := strconv.ParseUint(ends[len(ends)-1], 10, 14)
			if err1 == nil && err2 == nil && first <= last {
				ranges = append(ranges, slotRange{int(first), int(last)})
			}
		}
	}
	return ranges
}
