// Package dataset reads a server's keys as the plain commands that make them
// again on any other, and compares two servers. It works page by page, so its
// memory grows neither with the number of keys nor with their size. It knows
// nothing of locks or files: a key that changes while it is read comes out torn.
package dataset

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// keysAtOnce is how many keys share a round trip.
const keysAtOnce = 256

// Key is a name in a database.
type Key struct {
	DB   int
	Name string
}

// Server is a connection to one, for one goroutine.
type Server struct {
	conn         *wire.Conn
	capabilities *upstream.Capabilities
	timeout      time.Duration
	ctx          context.Context
	unwatch      func() bool
	db           int
}

// Open connects to a resolved endpoint, until ctx ends. timeout bounds each round trip.
func Open(ctx context.Context, endpoint upstream.Endpoint, capabilities *upstream.Capabilities, timeout time.Duration) (*Server, error) {
	conn, err := lanes.Connect(ctx, endpoint)
	if err != nil {
		return nil, err
	}
	conn.SetPipelining(capabilities.Has(upstream.Pipelining))
	return &Server{conn: conn, capabilities: capabilities, timeout: timeout, ctx: ctx, unwatch: context.AfterFunc(ctx, conn.Close)}, nil
}

// Close gives the connection up.
func (s *Server) Close() {
	s.unwatch()
	s.conn.Close()
}

// exchange returns error replies as they are.
func (s *Server) exchange(commands ...[]string) ([]resp.Value, error) {
	if len(commands) == 0 {
		return nil, nil
	}
	patience := time.AfterFunc(s.timeout, s.conn.Close)
	replies, err := s.conn.Pipeline(commands...)
	if !patience.Stop() {
		return nil, fmt.Errorf("the server has not answered %s for %s", commands[0][0], s.timeout)
	}
	return replies, cmp.Or(context.Cause(s.ctx), err)
}

// ask runs commands in a database. An error reply fails it, unless it only says that a key has changed.
func (s *Server) ask(db int, commands ...[]string) ([]resp.Value, error) {
	if db != s.db {
		if _, err := s.ask(s.db, []string{"SELECT", strconv.Itoa(db)}); err != nil {
			return nil, err
		}
		s.db = db
	}
	replies, err := s.exchange(commands...)
	for i, reply := range replies {
		if reply.IsError() && !reply.HasCode("WRONGTYPE") && !reply.HasCode("NOGROUP") && reply.Text() != "ERR no such key" {
			return nil, fmt.Errorf("the server answers %s with %.200q", commands[i][0], reply.Text())
		}
	}
	return replies, err
}

func (s *Server) askOne(db int, words ...string) (resp.Value, error) {
	replies, err := s.ask(db, words)
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

var keyspaceLine = regexp.MustCompile(`(?m)^db(\d+):`)

// databases returns those that may have keys.
func (s *Server) databases() ([]int, error) {
	const usualCount = 16
	found := []int{0}
	if !s.capabilities.Has(upstream.Databases) {
		return found, nil
	}
	if s.capabilities.Has(upstream.Info) {
		info, err := s.exchange([]string{"INFO", "keyspace"})
		if err != nil {
			return nil, err
		}
		if lines := keyspaceLine.FindAllStringSubmatch(info[0].Text(), -1); lines != nil {
			for _, line := range lines {
				db, _ := strconv.Atoi(line[1]) // it is digits
				found = append(found, db)
			}
			return slices.Compact(found), nil
		}
	}
	for db := 1; db < usualCount; db++ {
		selected, err := s.exchange([]string{"SELECT", strconv.Itoa(db)})
		if err != nil || selected[0].IsError() {
			return found, err
		}
		found, s.db = append(found, db), db
	}
	return found, nil
}

// Scan visits, a few at a time, every key that is there throughout. One may come twice.
func (s *Server) Scan(visit func(db int, names []string) error) error {
	databases, err := s.databases()
	if err != nil {
		return err
	}
	for _, db := range databases {
		for cursor := ""; cursor != "0"; {
			page, err := s.askOne(db, "SCAN", cmp.Or(cursor, "0"), "COUNT", strconv.Itoa(keysAtOnce))
			if err != nil {
				return err
			}
			var names []string
			for _, name := range page.At(1).All() {
				names = append(names, name.Text())
			}
			for some := range slices.Chunk(names, 2*keysAtOnce) { // COUNT is only a hint
				if err := visit(db, some); err != nil {
					return err
				}
			}
			cursor = cmp.Or(page.At(0).Text(), "0")
		}
	}
	return nil
}

// Libraries returns the code of the server's function libraries.
func (s *Server) Libraries() (codes []string, err error) {
	if s.capabilities.OlderThan(7, 0) {
		return nil, nil
	}
	list, err := s.askOne(s.db, "FUNCTION", "LIST", "WITHCODE")
	for _, library := range list.All() {
		codes = append(codes, library.Field("library_code").Text())
	}
	return codes, err
}

func forEach(command string, names []string) (commands [][]string) {
	for _, name := range names {
		commands = append(commands, []string{command, name})
	}
	return commands
}
