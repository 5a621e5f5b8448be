package analysis

import (
	"fmt"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
)

// request describes every command that one site can send.
type request struct {
	Site
	// words holds what the first positions can be. The command's name is word 0.
	words []word
	// rest stands for any number of further words, if it is sendable.
	rest word
	// shortest is the least number of words.
	shortest int
}

// word is what one position of a command can hold.
type word struct {
	literals []string
	declared bool
	// origin, with its line, is that of an opaque value if there is one.
	origin string
	line   int
}

func newRequest(c *call) request {
	r := request{Site: c.site, shortest: max(c.args.certain, 1), words: make([]word, 0, len(c.args.fixed))}
	for _, arg := range c.args.fixed {
		w := newWord(arg)
		if !w.sendable() {
			break // the arguments end before this one, or the call fails
		}
		r.words = append(r.words, w)
	}
	if len(r.words) == len(c.args.fixed) {
		r.rest = newWord(c.args.rest)
	}
	r.Command, _ = r.at(0).only()
	r.Subcommand, _ = r.at(1).only()
	if r.UnderPcall = c.underPcall; c.args.rest == nil && c.args.certain == len(c.args.fixed) {
		r.Words = c.args.certain
	}
	return r
}

func newWord(c *cell) word {
	var w word
	if c == nil {
		return w
	}
	for _, v := range c.values {
		switch v.kind {
		case literal:
			w.literals = append(w.literals, v.text)
		case declaredKey:
			w.declared = true
		case opaque:
			w.origin, w.line = v.text, v.line
		}
	}
	slices.Sort(w.literals)
	return w
}

func (r *request) at(i int) word {
	if i < len(r.words) {
		return r.words[i]
	}
	return r.rest
}

func (r *request) usesDeclaredKey() bool {
	return r.rest.declared || slices.ContainsFunc(r.words, func(w word) bool { return w.declared })
}

func (w word) sendable() bool { return w.computed() || len(w.literals) > 0 }

// computed reports whether the word can be text that the script does not spell out.
func (w word) computed() bool { return w.declared || w.origin != "" }

// undeclared reports whether the word can be anything but an entry of KEYS.
func (w word) undeclared() bool { return w.origin != "" || len(w.literals) > 0 }

// only returns the word's text, if it has no other.
func (w word) only() (string, bool) {
	if w.computed() || len(w.literals) != 1 {
		return "", false
	}
	return w.literals[0], true
}

func (w word) canBe(keyword string) bool {
	return w.computed() || slices.ContainsFunc(w.literals, func(text string) bool {
		return command.Equal([]byte(text), keyword)
	})
}

// example names something that a sendable word can be, the least welcome first.
func (w word) example() string {
	switch {
	case w.origin != "":
		return fmt.Sprintf("%s (line %d)", w.origin, w.line)
	case len(w.literals) > 0:
		return fmt.Sprintf("the literal %q", w.literals[0])
	}
	return "an entry of KEYS"
}
