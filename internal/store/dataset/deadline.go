package dataset

import (
	"strconv"
	"time"

	"github.com/luagate/luagate/upstream"
)

// missing is the deadline of a key that does not exist. One that never expires has -1.
const missing = -2

// deadlines returns Unix times in milliseconds, on the server's clock.
func (s *Server) deadlines(db int, names []string) ([]int64, error) {
	command, from := "PEXPIRETIME", int64(0)
	if !s.capabilities.Has(upstream.ExpireTime) {
		command, from = "PTTL", time.Now().Add(s.capabilities.Skew).UnixMilli()
	}
	replies, err := s.ask(db, forEach(command, names)...)
	deadlines := make([]int64, len(replies))
	for i, reply := range replies {
		if deadlines[i], _ = reply.Int(); deadlines[i] >= 0 {
			deadlines[i] += from
		}
	}
	return deadlines, err
}

// MoveDeadlines gives each key and field that expires the deadline that move returns for its own, in Unix milliseconds.
func (s *Server) MoveDeadlines(move func(deadline int64) int64) error {
	if err := s.moveFieldDeadlines(move); err != nil {
		return err
	}
	return s.Scan(func(db int, names []string) error {
		deadlines, err := s.deadlines(db, names)
		if err != nil {
			return err
		}
		var commands [][]string
		for i, deadline := range deadlines {
			if deadline >= 0 && move(deadline) != deadline {
				commands = append(commands, []string{"PEXPIREAT", names[i], strconv.FormatInt(move(deadline), 10)})
			}
		}
		_, err = s.ask(db, commands...)
		return err
	})
}
