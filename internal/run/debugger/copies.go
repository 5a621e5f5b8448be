package debugger

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
)

// maxWholeDatabase is the most keys that are copied for a command such as SCAN.
// Scripts wait while that is done.
const maxWholeDatabase = 1000

// copies is the data of a session whose writes are discarded. A key is copied
// from the upstream when it is first needed. Nothing but reads goes there.
type copies struct {
	service *Service
	client  Client
	private *private
	absent  error // why there is no private server

	// The private server has the last word on these, also if they do not exist.
	keys      map[txn.Key]bool
	databases map[int]bool
	flushed   bool // on every database
	written   bool
}

// uncopiable says why copies cannot be had. Unlike other errors, it does not end the run.
type uncopiable struct {
	reason string
	reply  resp.Value // of the upstream, if that is the cause
}

func (e *uncopiable) Error() string { return e.reason }

func cannotCopy(format string, args ...any) error {
	return &uncopiable{reason: fmt.Sprintf(format, args...)}
}

func newCopies(service *Service, client Client) *copies {
	return &copies{service: service, client: client, keys: map[txn.Key]bool{}, databases: map[int]bool{}}
}

// open starts the private server, and copies the declared keys as they are at one moment.
func (c *copies) open(declared [][]byte) error {
	select {
	case c.service.servers <- struct{}{}:
	default:
		c.absent = cannotCopy("all %d private servers are in use by other debugging sessions", maxServers)
		return nil
	}
	var err error
	if c.private, err = startPrivate(); err != nil {
		<-c.service.servers
		c.service.log.Warn("a debugging session cannot have copies of its keys, and will refuse writes", zap.Error(err))
		c.absent = cannotCopy("%v", err)
		return nil
	}
	err = c.copyKeys(c.client.State().DB, declared)
	if _, ok := errors.AsType[*uncopiable](err); ok {
		return nil // the calls that need the key will say so
	}
	return err
}

func (c *copies) close() {
	if c.private == nil {
		return
	}
	if err := c.private.stop(); err != nil {
		c.service.log.Warn("the private server of a debugging session has failed", zap.Error(err))
	}
	<-c.service.servers
}

func (c *copies) hasDatabase(db int) bool { return c.flushed || c.databases[db] }

func (c *copies) has(db int, key []byte) bool {
	return c.hasDatabase(db) || c.keys[txn.Key{DB: db, Name: string(key)}]
}

func (c *copies) checkDatabase(db int) error {
	if !c.private.hasDatabase(db) {
		return cannotCopy("the private server has no database %d", db)
	}
	return nil
}

func (c *copies) copyKeys(db int, keys [][]byte) error {
	if err := c.checkDatabase(db); err != nil {
		return err
	}
	keys = slices.DeleteFunc(slices.Clone(keys), func(key []byte) bool { return c.has(db, key) })
	if len(keys) == 0 {
		return nil
	}
	return c.service.scripts.Reading(c.client, keys, false, func(read script.Detour) error { return c.transfer(read, db, keys) })
}

func (c *copies) copyDatabase(db int) error {
	if err := c.checkDatabase(db); err != nil || c.hasDatabase(db) {
		return err
	}
	return c.service.scripts.Reading(c.client, nil, true, func(read script.Detour) error {
		var keys [][]byte
		for cursor, more := "0", true; more; more = cursor != "0" {
			page, err := c.ask(read, db, "SCAN", cursor, "COUNT", strconv.Itoa(maxWholeDatabase))
			if err != nil {
				return err
			}
			for _, key := range page.At(1).All() {
				keys = append(keys, key.Bytes())
			}
			if cursor = page.At(0).Text(); len(keys) > maxWholeDatabase {
				return cannotCopy("it needs all of database %d, which has more than %d keys", db, maxWholeDatabase)
			}
		}
		err := c.transfer(read, db, keys)
		c.databases[db] = err == nil
		return err
	})
}

// transfer copies the keys that have no copy yet. Their slots are held.
func (c *copies) transfer(read script.Detour, db int, keys [][]byte) error {
	for _, key := range keys {
		if c.has(db, key) {
			continue
		}
		if err := c.transferKey(read, db, string(key)); err != nil {
			return err
		}
		c.keys[txn.Key{DB: db, Name: string(key)}] = true
	}
	return nil
}

func (c *copies) transferKey(read script.Detour, db int, key string) error {
	const missing, persistent = -2, -1
	payload, err := c.ask(read, db, "DUMP", key)
	if err != nil || payload.IsNull() {
		return err
	}
	reply, err := c.ask(read, db, "PTTL", key)
	ttl, _ := reply.Int()
	switch {
	case err != nil || ttl == missing:
		return err
	case ttl == persistent:
		ttl = 0
	default:
		ttl = max(ttl, 1)
	}
	args := append(command.Args("RESTORE", key, strconv.FormatInt(ttl, 10)), payload.Bytes())
	if reply, err = c.private.do(txn.Call{Args: args, DB: db, Protocol: resp.RESP2}); reply.IsError() {
		return cannotCopy("the private server answers RESTORE %.128q with: %s", key, reply.Text())
	}
	return err
}

// ask reads from the upstream as the client's user.
func (c *copies) ask(read script.Detour, db int, words ...string) (resp.Value, error) {
	args := command.Args(words...)
	cmd := c.client.Upstream().Commands.Lookup(args)
	if cmd == nil {
		return nil, cannotCopy("the upstream has no %s", words[0])
	}
	reply, err := read(txn.Call{Command: cmd, Args: args, DB: db, Protocol: resp.RESP2})
	if err == nil && reply.IsError() {
		err = &uncopiable{fmt.Sprintf("the upstream answers %s %.128q with: %s", words[0], words[1], reply.Text()), reply}
	}
	return reply, err
}
