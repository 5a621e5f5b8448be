package front

import (
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// session mirrors the state of the client's own connection. RESET starts a new one.
type session struct {
	user upstream.Credentials
	// proven means that the own connection was seen to be authenticated as user.
	proven bool
	// challenged means that it was once told NOAUTH. If it gets in later without
	// AUTH, that lasts only as long as the upstream wants no password.
	challenged bool
	laneless   bool // no new connection would be let in as user
	logins     uint64
	// doubted are credentials that a failed HELLO may have taken all the same.
	doubted []upstream.Credentials

	db       int
	protocol resp.Protocol
	readOnly bool
	noTouch  bool
	tracking tracking
	replies  replyMode
	// oneShot is an ASKING or CLIENT CACHING that applies to the request in
	// hand, and nextShot one for the request after it.
	oneShot, nextShot []string

	debugging debugging

	multi   *transaction // nil outside MULTI
	watched [][]byte
}

func newSession() session { return session{protocol: resp.RESP2} }

type tracking uint8

const (
	notTracking tracking = iota
	trackingReads
	trackingPrefixes
)

// replyMode is the state of CLIENT REPLY. The upstream never hears of it: a
// reply that luagate did not get could not release a lock, or prove a password.
type replyMode uint8

const (
	replyOn replyMode = iota
	replySkip
	replyOff
)

func sessionHandlers() map[string]handler {
	return map[string]handler{
		"auth":            {observe: onSuccess((*client).noteAuth)},
		"hello":           {observe: (*client).noteHello},
		"select":          {observe: onSuccess((*client).noteSelect)},
		"readonly":        {observe: onSuccess(func(c *client, _ request) { c.setReadOnly(true) })},
		"readwrite":       {observe: onSuccess(func(c *client, _ request) { c.setReadOnly(false) })},
		"asking":          {observe: onSuccess((*client).noteOneShot)},
		"client|caching":  {observe: onSuccess((*client).noteOneShot)},
		"client|tracking": {observe: onSuccess((*client).noteTracking)},
		"client|no-touch": {observe: onSuccess(func(c *client, r request) { c.noTouch = r.has("on") })},
		"client|reply":    {serve: (*client).setReplyMode, local: (*client).checkReplyMode},
		"reset":           {serve: (*client).reset},
		"quit":            {serve: (*client).quit},
		"wait":            {serve: (*client).wait},
		"waitaof":         {serve: (*client).wait},
	}
}

func onSuccess(note func(*client, request)) func(*client, request, resp.Value) resp.Value {
	return func(c *client, r request, reply resp.Value) resp.Value {
		if !reply.IsError() {
			note(c, r)
		}
		return reply
	}
}

// beginRequest moves the state that lasts for one request on, and reports
// whether this one is to get no reply.
func (c *client) beginRequest() (silent bool) {
	if c.multi == nil { // what came before MULTI covers the transaction
		c.oneShot, c.nextShot = c.nextShot, nil
	}
	silent = c.replies != replyOn
	if c.replies == replySkip {
		c.replies = replyOn
	}
	return silent
}

// settleSession brings the session up to date for a request whose command is known.
func (c *client) settleSession(r request) {
	// Logging in again leaves no doubt about who the client is.
	for _, user := range c.doubted {
		if !c.askOwn(user.AuthCommand()...).IsError() {
			c.logIn(user)
		}
	}
	c.doubted = nil
	// In Redis, CLIENT CACHING outlasts other CLIENT commands.
	if c.oneShot != nil && c.multi == nil && !c.isAsking() && command.Equal(r.args[0], "client") {
		c.oneShot, c.nextShot = nil, c.oneShot
	}
}

// authenticated reports whether the upstream takes commands from this client.
// It asks with a PING unless it has seen that already.
func (c *client) authenticated() bool {
	if c.proven {
		return true
	}
	c.drain()
	if c.proven {
		return true
	}
	reply, err := c.own.Load().Do("PING")
	if err != nil || !wire.ProvesAccess(reply) {
		c.challenged = true
		return false
	}
	c.proven, c.laneless = !c.challenged, c.laneless || c.challenged
	return true
}

func (c *client) logIn(user upstream.Credentials) {
	c.user, c.proven, c.challenged, c.laneless = user, true, false, false
	c.lanes = [2]cachedLane{}
	c.logins++
}

func (c *client) noteAuth(r request) {
	user := upstream.Credentials{Password: string(r.args[len(r.args)-1]), Given: true}
	if len(r.args) > 2 {
		user.User = string(r.args[1])
	}
	c.logIn(user)
}

func (c *client) noteHello(r request, reply resp.Value) resp.Value {
	var users []upstream.Credentials
	for i := 2; i+2 < len(r.args); i += 2 {
		if command.Equal(r.args[i], "auth") {
			users = append(users, upstream.Credentials{User: string(r.args[i+1]), Password: string(r.args[i+2]), Given: true})
			i++
		}
	}
	switch {
	case reply.Len() > 0:
		if len(users) > 0 {
			c.logIn(users[len(users)-1])
		}
		// The reply's shape tells more than its words: some servers agree to 3 and go on in 2.
		c.protocol = resp.RESP2
		if reply.Kind() == resp.Map {
			c.protocol = resp.RESP3
		}
		c.pushes.resp3.Store(c.protocol == resp.RESP3)
	case reply.HasCode("WRONGPASS") && len(users) > 0:
		c.doubted = users[:len(users)-1]
	case mayFollowAuth(reply):
		c.doubted = users
	}
	return reply
}

// mayFollowAuth reports whether HELLO may have taken its credentials before it failed.
func mayFollowAuth(reply resp.Value) bool {
	return !reply.HasCode("NOPROTO") && !wire.IsUnknownCommand(reply) && !strings.Contains(reply.Text(), "Protocol version")
}

func (c *client) noteSelect(r request) {
	db, _ := resp.ParseInt(r.args[1])
	c.db = int(db)
}

func (c *client) setReadOnly(on bool) { c.readOnly, c.lanes = on, [2]cachedLane{} }

func (c *client) noteTracking(r request) {
	switch {
	case command.Equal(r.args[2], "off"):
		c.tracking = notTracking
	case r.has("bcast"):
		c.tracking = trackingPrefixes
	default:
		c.tracking = trackingReads
	}
}

// noteOneShot keeps ASKING or CLIENT CACHING to be sent again, right in front
// of whatever the next request turns into. A PING uses up the one just sent.
func (c *client) noteOneShot(r request) {
	var words []string
	for _, arg := range r.args {
		words = append(words, strings.ToUpper(string(arg)))
	}
	if r.queued { // it covers the rest of its transaction
		c.oneShot = words
	} else {
		c.nextShot = words
	}
	_ = c.own.Load().Send(wire.Ping, false, wire.Ignore) // if it is closed, so is the client
}

func (c *client) isAsking() bool { return c.oneShot != nil && c.oneShot[0] == "ASKING" }

func (c *client) oneShotWire() []byte {
	if c.oneShot == nil {
		return nil
	}
	return resp.AppendCommand(nil, c.oneShot...)
}

var replyModes = map[string]replyMode{"on": replyOn, "skip": replySkip, "off": replyOff}

// checkReplyMode has the upstream judge the user's right to CLIENT REPLY.
func (c *client) checkReplyMode(r request) resp.Value {
	word := strings.ToLower(string(r.args[2]))
	mode, valid := replyModes[word]
	if valid {
		word = "on"
	}
	reply := c.askOwn("CLIENT", "REPLY", word)
	if !reply.IsError() && (mode != replySkip || c.replies != replyOff) {
		c.replies = mode
	}
	return reply
}

func (c *client) setReplyMode(r request) {
	c.drain()
	reply := c.checkReplyMode(r)
	if !reply.IsError() {
		r.silent = c.replies != replyOn
	}
	c.reply(r, reply)
}

var errOwnLost = resp.NewError("ERR luagate: the connection to the upstream was lost")

// askOwn sends a command of luagate's on the own connection, and waits.
func (c *client) askOwn(words ...string) resp.Value {
	reply, err := c.own.Load().Do(words...)
	if err != nil {
		return errOwnLost
	}
	return reply
}

func (c *client) reset(r request) {
	c.sendChecks()
	r.silent = r.silent && c.replies != replyOff // RESET turns replies on before it answers
	c.pass(r, handler{observe: onSuccess(func(c *client, _ request) {
		logins := c.logins
		c.session, c.lanes = newSession(), [2]cachedLane{}
		c.logins = logins + 1
		c.pushes.reset()
	})})
}

func (c *client) quit(r request) {
	c.sendChecks()
	c.reply(r, resp.OK)
	c.hangUp()
}
