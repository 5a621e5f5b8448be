package txn

import (
	"bytes"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/view"
)

// Most reads answer the same nearly every time: the key exists, the field is not
// set. A job goes on with that answer, and the read travels with its next trip.

// place names the reads that one line of a script makes for one purpose.
type place struct {
	line    int
	command *command.Command
	// key is the position of the fact's key among the call's, and words the length of its Rest.
	key, words int
	fact       string
}

// site is the record of one place. Its profile's mutex guards it.
type site struct {
	profile *Profile
	usual   resp.Value
	// streak is how often in a row the answer was usual, and trust how often it must have been.
	streak, trust int
}

const (
	leastTrust, mostTrust = 2, 4096
	// distrust multiplies trust after a wrong guess.
	distrust = 8
	// maxGuesses bounds how far a job runs on guesses that are not checked.
	maxGuesses = 1024
	maxSites   = 4096
)

// guess is an answer that a job has relied on.
type guess struct {
	fact  *view.Fact
	reply resp.Value
	site  *site
	job   *Job
}

// siteOf returns the site of a fact that the call in hand lacks, or nil.
func (t *Txn) siteOf(f *view.Fact) *site {
	c := t.reads.asker
	if c == nil || c.script == nil || c.script.Profile == nil || t.reads.certain || !t.buffers() {
		return nil
	}
	p, at := c.script.Profile, place{c.line, c.Command, min(slices.Index(c.Keys, f.Key), 3), len(f.Rest), f.Name}
	p.mu.Lock()
	defer p.mu.Unlock()
	found := p.sites[at]
	if found == nil && len(p.sites) < maxSites {
		found = &site{profile: p, trust: leastTrust}
		p.sites[at] = found
	}
	return found
}

// guess gives a wanted fact its usual answer, if it has one.
func (t *Txn) guess(f *view.Fact, s *site) bool {
	r := &t.reads
	if s == nil || !t.job.takesChances() || len(r.guesses) >= maxGuesses || t.keys.of(f.Key).db != t.db {
		return false
	}
	s.profile.mu.Lock()
	if s.streak >= s.trust {
		f.Reply = s.usual
	}
	s.profile.mu.Unlock()
	if f.Reply == nil {
		return false
	}
	f.Marks |= guessed
	r.guesses = append(r.guesses, guess{f, f.Reply, s, t.job})
	t.watchRun() // a wrong guess may lead into a loop without end
	return true
}

// isGuessable admits only answers that hold nothing of a user's: nil, 0, 1, empty, or a type.
func isGuessable(f *view.Fact) bool {
	switch reply := f.Reply; reply.Kind() {
	case resp.Integer:
		n, _ := reply.Int()
		return n == 0 || n == 1
	case resp.Status:
		return f.Name == "type"
	case resp.Array:
		for _, item := range reply.All() {
			if !item.IsNull() {
				return false
			}
		}
		return true
	default:
		return reply.IsNull()
	}
}

// observe takes in a true answer. s may be nil.
func (s *site) observe(f *view.Fact) {
	if s == nil || f.Reply == nil {
		return
	}
	s.profile.mu.Lock()
	defer s.profile.mu.Unlock()
	switch {
	case bytes.Equal(f.Reply, s.usual):
		if s.streak++; s.streak%(distrust*s.trust) == 0 {
			s.trust = max(s.trust/2, leastTrust)
		}
	case isGuessable(f):
		s.usual, s.streak = f.Reply.Clone(), 1
	default:
		s.streak = 0
	}
}

func (t *Txn) verifyGuesses() {
	if len(t.reads.guesses) > 0 && t.undo.how == notUndone && t.err == nil {
		t.ask(t.db, nil)
	}
}

// settleGuesses compares the guesses with what a trip has brought.
func (t *Txn) settleGuesses() {
	r := &t.reads
	if len(r.guesses) == 0 || r.guesses[0].fact.Marks&guessed != 0 {
		return // the trip went elsewhere
	}
	var culprit *Job
	for _, g := range r.guesses {
		if !bytes.Equal(g.reply, g.fact.Reply) {
			g.site.distrust()
			if culprit == nil || t.group.indexOf(g.job) < t.group.indexOf(culprit) {
				culprit = g.job
			}
		}
		g.site.observe(g.fact)
	}
	if r.guesses = emptied(r.guesses); culprit != nil {
		t.engine.WrongGuesses.Add(1)
		t.startOver(culprit, inPlace)
	}
}

func (s *site) distrust() {
	s.profile.mu.Lock()
	defer s.profile.mu.Unlock()
	if s.streak >= s.trust {
		s.trust = min(s.trust*distrust, mostTrust)
	}
}
