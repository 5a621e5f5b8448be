package front

import (
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// session mirrors the state of the client's own connection.
type session struct {
	identity
	db       int
	protocol resp.Protocol
	readOnly bool
	// These are CLIENT NO-TOUCH, IMPORT-SOURCE and CAPA redirect.
	noTouch, imports, redirects bool
	// switches counts READONLY and READWRITE.
	switches uint64
	replies  replyMode
	// oneShot is an ASKING or CLIENT CACHING that applies to the request in
	// hand, and nextShot one for the request after it.
	oneShot, nextShot []string
}

// reset starts a new session on the same connection.
func (s *session) reset() {
	*s = session{identity: identity{own: s.own, logins: s.logins + 1}, protocol: resp.RESP2, switches: s.switches, redirects: s.redirects}
}

func (s *session) DB() int { return s.db }

func (s *session) Protocol() resp.Protocol { return s.protocol }

func (s *session) ReplyMode() replyMode { return s.replies }

// laneKey describes a shared connection that acts as this session, in database 0.
func (s *session) laneKey() lanes.LaneKey {
	return lanes.LaneKey{Credentials: s.user, ReadOnly: s.readOnly}
}

// laneEpoch changes whenever laneKey may have.
func (s *session) laneEpoch() uint64 { return s.logins + s.switches }

// needsOwn reports whether the request in hand depends on state that no lane has.
func (s *session) needsOwn() bool { return s.oneShot != nil || s.redirects }

// altersAccess reports whether a command does something else to a key than it would on a lane.
func (s *session) altersAccess() bool { return s.noTouch || s.imports }

// settle brings the session up to date for a request whose command is known.
func (s *session) settle(r request, inMulti bool) {
	s.resolveDoubts()
	// In Redis, CLIENT CACHING outlasts other CLIENT commands.
	if s.caching() != nil && !inMulti && command.Equal(r.args[0], "client") {
		s.oneShot, s.nextShot = nil, s.oneShot
	}
}

func (s *session) noteHello(r request, reply resp.Value) {
	s.noteHelloAuth(r, reply)
	if reply.Len() > 0 {
		// The reply's shape tells more than its words: some servers agree to 3 and go on in 2.
		s.protocol = resp.RESP2
		if reply.Kind() == resp.Map {
			s.protocol = resp.RESP3
		}
	}
}

func (s *session) setReadOnly(on bool) { s.readOnly, s.switches = on, s.switches+1 }

// caching returns the CLIENT CACHING that applies to the request in hand, or nil.
func (s *session) caching() []string {
	if s.isAsking() {
		return nil
	}
	return s.oneShot
}

// replyMode is the state of CLIENT REPLY. The upstream never hears of it: a
// reply that luagate did not get could not release a lock, or prove a password.
type replyMode uint8

const (
	replyOn replyMode = iota
	replySkip
	replyOff
)

// beginRequest moves the state that lasts for one request on, and reports
// whether this one is to get no reply.
func (s *session) beginRequest(inMulti bool) (silent bool) {
	if !inMulti { // what came before MULTI covers the transaction
		s.oneShot, s.nextShot = s.nextShot, nil
	}
	silent = s.replies != replyOn
	if s.replies == replySkip {
		s.replies = replyOn
	}
	return silent
}

func (s *session) noteSelect(r request) {
	db, _ := resp.ParseInt(r.args[1])
	s.db = int(db)
}

// noteOneShot keeps ASKING or CLIENT CACHING to be sent again, right in front
// of whatever the next request turns into. A PING uses up the one just sent.
func (s *session) noteOneShot(r request) {
	var words []string
	for _, arg := range r.args {
		words = append(words, strings.ToUpper(string(arg)))
	}
	if r.queued { // it covers the rest of its transaction
		s.oneShot = words
	} else {
		s.nextShot = words
	}
	_ = s.own.Conn().Send(wire.Ping, false, wire.Ignore) // if it is closed, so is the client
}

func (s *session) isAsking() bool { return s.oneShot != nil && s.oneShot[0] == "ASKING" }

func (s *session) oneShotWire() []byte {
	if s.oneShot == nil {
		return nil
	}
	return resp.AppendCommand(nil, s.oneShot...)
}

var replyModes = map[string]replyMode{"on": replyOn, "skip": replySkip, "off": replyOff}

// checkReplyMode has the upstream judge the user's right to CLIENT REPLY.
func (s *session) checkReplyMode(r request) resp.Value {
	word := strings.ToLower(string(r.args[2]))
	mode, valid := replyModes[word]
	if valid {
		word = "on"
	}
	reply := s.own.ask("CLIENT", "REPLY", word)
	if !reply.IsError() && (mode != replySkip || s.replies != replyOff) {
		s.replies = mode
	}
	return reply
}
