package capture

import (
	"bytes"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// redactor takes the credentials out of a stream of records.
type redactor struct {
	// transactions has those that are open, by connection.
	transactions map[uint64]*transaction
}

// transaction is what the reply to an EXEC will expose.
type transaction struct {
	queued  int
	exposed map[int]replyExposure
	// ragged means that a command may answer with several frames, and shift those behind it.
	ragged bool
}

// clean returns the record, or a copy without its credentials.
func (r *redactor) clean(record *Record) *Record {
	e := exposureOf(record.Args)
	ended := r.follow(record, e.reply)
	exposedByRuns := slices.ContainsFunc(record.Runs, runExposes)
	if e.reply == noSecrets && !exposedByRuns && (ended == nil || ended.exposed == nil) {
		return record
	}
	cleaned := *record
	cleaned.Args, cleaned.Reply = e.cleanArgs(record.Args), e.reply.clean(record.Reply)
	if ended != nil && ended.exposed != nil {
		cleaned.Reply = ended.clean(record.Reply)
	}
	if exposedByRuns {
		cleanRuns(&cleaned)
	}
	return &cleaned
}

// follow keeps track of transactions, and returns the one that a record executes.
func (r *redactor) follow(record *Record, exposed replyExposure) (executed *transaction) {
	isQueued := bytes.Equal(record.Reply, resp.Queued) && len(record.Runs) == 0
	if !isQueued && len(r.transactions) == 0 {
		return nil
	}
	t := r.transactions[record.Conn]
	switch {
	case len(record.Args) == 0:
		delete(r.transactions, record.Conn)
	case isQueued:
		if t == nil {
			if t = new(transaction); r.transactions == nil {
				r.transactions = map[uint64]*transaction{}
			}
			r.transactions[record.Conn] = t
		}
		t.add(record.Args[0], exposed)
	case command.Equal(record.Args[0], "exec") && !record.Reply.IsError():
		delete(r.transactions, record.Conn)
		return t
	case !record.Reply.IsError() || record.Reply.HasCode("EXECABORT"): // as DISCARD or RESET would
		delete(r.transactions, record.Conn)
	}
	return nil
}

func (t *transaction) add(name []byte, exposed replyExposure) {
	if exposed != noSecrets {
		if t.exposed == nil {
			t.exposed = map[int]replyExposure{}
		}
		t.exposed[t.queued] = exposed
	}
	t.queued++
	t.ragged = t.ragged || command.Equal(name[max(len(name)-len("subscribe"), 0):], "subscribe")
}

func (t *transaction) clean(reply resp.Value) resp.Value {
	if t.ragged || reply.Len() != t.queued {
		return allSecret.clean(reply)
	}
	return mapItems(reply, func(i int, item resp.Value) resp.Value { return t.exposed[i].clean(item) })
}

func runExposes(run Run) bool {
	return slices.ContainsFunc(run.Calls, func(call Call) bool { return exposureOf(call.Args).reply != noSecrets })
}

// cleanRuns redacts the calls of a record's scripts. A script got its
// credentials from somewhere and may have passed them on, so they also go from
// its body, its arguments and its other calls, and its answer goes whole.
func cleanRuns(record *Record) {
	var found secrets
	for _, run := range record.Runs {
		for _, call := range run.Calls {
			for _, i := range exposureOf(call.Args).args {
				found = append(found, call.Args[i])
			}
		}
	}
	record.Runs = slices.Clone(record.Runs)
	for i := range record.Runs {
		run := &record.Runs[i]
		if runExposes(*run) || found.occurIn(run.Reply) {
			run.Reply, record.Reply = allSecret.clean(run.Reply), allSecret.clean(record.Reply)
		}
		run.Body, run.Keys, run.Args = string(found.scrub([]byte(run.Body))), found.scrubFrom(0, run.Keys), found.scrubFrom(0, run.Args)
		run.Calls = slices.Clone(run.Calls)
		for j := range run.Calls {
			call := &run.Calls[j]
			e := exposureOf(call.Args)
			if found.occurIn(call.Reply) {
				e.reply = allSecret
			}
			call.Args, call.Reply = found.scrubFrom(1, e.cleanArgs(call.Args)), e.reply.clean(call.Reply)
		}
	}
	record.Args = found.scrubFrom(1, record.Args)
}

type secrets [][]byte

// minSought is the length from which a secret is looked for inside other text.
// A shorter one would match by chance.
const minSought = 4

func (s secrets) occurIn(text []byte) bool {
	return slices.ContainsFunc(s, func(secret []byte) bool { return len(secret) >= minSought && bytes.Contains(text, secret) })
}

func (s secrets) scrub(text []byte) []byte {
	for _, secret := range s {
		if len(secret) >= minSought || len(secret) > 0 && bytes.Equal(text, secret) {
			text = bytes.ReplaceAll(text, secret, redactedArg)
		}
	}
	return text
}

func (s secrets) scrubFrom(first int, items [][]byte) [][]byte {
	items = slices.Clone(items)
	for i := first; i < len(items); i++ {
		items[i] = s.scrub(items[i])
	}
	return items
}
