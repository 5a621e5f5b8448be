package dataset

import (
	"regexp"
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/upstream"
)

// expiringFields is how INFO keyspace shows that a hash has a field with a TTL, in Redis and in Valkey.
var expiringFields = regexp.MustCompile(`,(subexpiry|keys_with_volatile_items)=[1-9]`)

// hasExpiringFields spares most servers a further round trip for each hash.
func (s *Server) hasExpiringFields() (bool, error) {
	if !s.capabilities.Has(upstream.Info) || s.capabilities.OlderThan(7, 2) {
		return false, nil
	}
	info, err := s.exchange([]string{"INFO", "keyspace"})
	return err == nil && expiringFields.Match(info[0]), err
}

// withFieldDeadlines returns an Emit that follows each HSET with an HPEXPIREAT for each field that expires.
func (s *Server) withFieldDeadlines(emit Emit) Emit {
	return func(key Key, args [][]byte) error {
		if err := emit(key, args); err != nil || string(args[0]) != "HSET" {
			return err
		}
		request := []string{"HPEXPIRETIME", key.Name, "FIELDS", strconv.Itoa(len(args)/2 - 1)}
		first := len(request)
		for i := 2; i < len(args); i += 2 {
			request = append(request, string(args[i]))
		}
		deadlines, err := s.askOne(key.DB, request...)
		for i, reply := range deadlines.All() {
			deadline, _ := reply.Int()
			if deadline == missing { // it has just expired, and must not be left for ever
				deadline = 1
			}
			if deadline >= 0 && err == nil {
				err = emit(key, command.Args("HPEXPIREAT", key.Name, strconv.FormatInt(deadline, 10), "FIELDS", "1", request[first+i]))
			}
		}
		return err
	}
}

func (s *Server) moveFieldDeadlines(move func(deadline int64) int64) error {
	if some, err := s.hasExpiringFields(); err != nil || !some {
		return err
	}
	return s.Scan(func(db int, names []string) error {
		return s.Read(db, names, func(key Key, args [][]byte) error {
			if string(args[0]) != "HPEXPIREAT" {
				return nil
			}
			deadline, _ := strconv.ParseInt(string(args[2]), 10, 64) // Read has spelled it
			if move(deadline) == deadline {
				return nil
			}
			_, err := s.askOne(db, "HPEXPIREAT", key.Name, strconv.FormatInt(move(deadline), 10), "FIELDS", "1", string(args[5]))
			return err
		})
	})
}
