package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// maxKnownScripts bounds a link's memory. Forgetting a script only costs an EVAL.
const maxKnownScripts = 10_000

// link is one connection to a mirror, with all that is known only for as long
// as it lasts. It uses wire.Conn rather than a client library, because at
// most once rests on telling a batch that was never sent from one that was.
type link struct {
	conn      *wire.Conn
	out       encoder
	scripting bool
	dialect   string
	scripts   map[string]bool // the SHAs that the mirror should have
	databases map[int]bool    // whether it has each one but 0 that was needed
}

// lossReporter is told of entries that the mirror may not have applied.
type lossReporter func(reason string, entries int)

func dialLink(ctx context.Context, endpoint upstream.Endpoint) (*link, error) {
	endpoint, err := endpoint.Resolve(ctx)
	if err != nil {
		return nil, err
	}
	// The probe fails while the server is loading, when it would refuse writes.
	capabilities, err := upstream.Probe(ctx, endpoint, upstream.ProbeOptions{})
	if err != nil {
		return nil, err
	}
	l := &link{scripts: map[string]bool{}, databases: map[int]bool{}}
	l.dialect = dialect.Of(capabilities.Product, capabilities.Version).Name
	if l.scripting, err = lanes.RunsScripts(ctx, endpoint); err != nil {
		return nil, err
	}
	if l.conn, err = lanes.Connect(ctx, endpoint); err != nil {
		return nil, err
	}
	l.conn.SetPipelining(capabilities.Has(upstream.Pipelining))
	defer context.AfterFunc(ctx, l.conn.Close)()
	// The probe tells whether MULTI exists, not whether this user may run it.
	const onlyEpoch = 1
	l.out.bare = !capabilities.Has(upstream.Transactions) || !l.conn.CanTransact(onlyEpoch)
	return l, nil
}

func (l *link) close() {
	l.conn.Close()
	<-l.conn.Done()
}

// deliver sends a batch as one pipeline and waits for the replies. It returns
// how many parcels must not be sent again. After an error the link is useless.
//
// Only the last parcel may go as EVALSHA. Anyone can flush the mirror's scripts
// at any time, and whatever was pipelined behind a NOSCRIPT would overtake the
// repair. A mirror that keeps up gets batches of one, and so few bodies.
func (l *link) deliver(batch []parcel, lose lossReporter) (settled int, err error) {
	units := make([][]Effect, len(batch))
	last, bySHA := len(batch)-1, false
	for i, p := range batch {
		if p.script != nil && p.script.Dialect != "" && p.script.Dialect != l.dialect {
			p.script = nil
		}
		bySHA = i == last && p.script != nil && l.scripts[p.script.SHA]
		units[i] = l.commandsFor(p, bySHA)
		if l.out.bare && slices.ContainsFunc(units[i], Effect.mayBlock) {
			lose("it has no MULTI to keep a write from blocking", 1)
			units[i] = slices.DeleteFunc(slices.Clone(units[i]), Effect.mayBlock)
		}
		l.noteScripts(p)
		switch lacking, err := l.lackingDatabase(units[i]); {
		case err != nil:
			return 0, err
		case lacking != 0:
			lose(fmt.Sprintf("it has no database %d", lacking), 1)
			units[i] = nil
		}
	}
	refusals, err := l.exchange(units)
	if errors.Is(err, wire.ErrNotSent) {
		return 0, err
	}
	if err != nil {
		lose("the connection was lost with writes in flight", len(batch))
		return len(batch), err
	}
	for i, refusal := range refusals {
		switch {
		case refusal == nil:
		case i == last && bySHA && refusal.HasCode("NOSCRIPT"):
			// The parcel stays first in the backlog. Its DELs have run, but
			// nothing since, so they can run again.
			clear(l.scripts)
			return last, nil
		default:
			lose(fmt.Sprintf("it refused a write: %.200s", refusal.Text()), 1)
			if len(l.databases) > 0 { // it may have refused a SELECT
				l.out.db = unknownDB
			}
		}
	}
	return len(batch), nil
}

// exchange returns the first error reply to each unit of effects, or nil for it.
func (l *link) exchange(units [][]Effect) ([]resp.Value, error) {
	l.out.wire, l.out.commands = emptied(l.out.wire), 0
	bounds := make([]int, len(units)+1)
	for i, effects := range units {
		l.out.add(effects)
		bounds[i+1] = l.out.commands
	}
	if l.out.commands == 0 {
		return nil, nil
	}
	// Exchange does not wait for writes to land after a lost connection. No
	// locks depend on that here, and the mirror has diverged by then.
	replies, err := l.conn.Exchange(l.out.wire, l.out.commands)
	if err != nil {
		return nil, err
	}
	refusals := make([]resp.Value, len(units))
	for i := range units {
		refusals[i] = firstError(replies[bounds[i]:bounds[i+1]])
	}
	return refusals, nil
}

func (l *link) commandsFor(p parcel, bySHA bool) []Effect {
	switch {
	case !l.scripting:
		return selected(p.effects, worksWithoutScripting)
	case p.script == nil:
		return p.effects
	case bySHA:
		return p.script.asEvalSHA()
	}
	return p.script.asEval()
}

func worksWithoutScripting(effect Effect) bool {
	return !command.Equal(effect.Args[0], "function") && !command.Equal(effect.Args[0], "script")
}

// noteScripts follows what a parcel does to the mirror's script cache.
func (l *link) noteScripts(p parcel) {
	if p.flushes || len(l.scripts) >= maxKnownScripts {
		clear(l.scripts)
	}
	switch {
	case !l.scripting:
	case p.script != nil:
		l.scripts[p.script.SHA] = true
	case p.loads != "":
		l.scripts[p.loads] = true
	}
}

// lackingDatabase returns a database of the effects that the mirror does not
// have, or 0. Each is tried on its own first: behind a refused SELECT in a
// pipeline, writes would land in the wrong one.
func (l *link) lackingDatabase(effects []Effect) (int, error) {
	for _, effect := range effects {
		if effect.DB == 0 {
			continue
		}
		if _, tried := l.databases[effect.DB]; !tried {
			if err := l.tryDatabase(effect.DB); err != nil {
				return 0, err
			}
		}
		if !l.databases[effect.DB] {
			return effect.DB, nil
		}
	}
	return 0, nil
}

func (l *link) tryDatabase(db int) error {
	reply, err := l.conn.Do("SELECT", strconv.Itoa(db))
	switch {
	case err != nil:
		return err
	case reply.HasCode("LOADING"), reply.HasCode("BUSY"): // says nothing of the database
		return errors.New(reply.Text())
	case !reply.IsError():
		l.out.db = db
	}
	l.databases[db] = !reply.IsError()
	return nil
}

// firstError looks into the reply to an EXEC too.
func firstError(replies []resp.Value) resp.Value {
	for i, reply := range replies {
		switch {
		case reply.IsError():
			return reply
		case i > 0 && replies[i-1].IsStatus("QUEUED"):
			for _, result := range reply.All() {
				if result.IsError() {
					return result
				}
			}
		}
	}
	return nil
}
