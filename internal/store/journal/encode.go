package journal

import (
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/redis/resp"
)

// unknownDB makes the next effect begin with a SELECT.
const unknownDB = -1

// encoder writes effects as the commands of one connection or file.
type encoder struct {
	wire     []byte
	commands int // in wire
	db       int
	// bare leaves MULTI and EXEC out, for a server that lacks them.
	bare bool
}

// add appends effects as one unit.
func (e *encoder) add(effects []Effect) {
	if len(effects) == 0 {
		return
	}
	e.use(effects[0].DB)
	wrapped, switched := (len(effects) > 1 || effects[0].mayBlock()) && !e.bare, false
	if wrapped {
		e.words("MULTI")
	}
	for _, effect := range effects {
		switched = switched || effect.DB != e.db
		e.use(effect.DB)
		e.wire = resp.AppendCommand(e.wire, effect.Args...)
		e.commands++
	}
	if wrapped {
		e.words("EXEC")
	}
	if switched { // a refused transaction would skip its SELECTs
		e.db = unknownDB
	}
}

func (e *encoder) use(db int) {
	if db != e.db {
		e.words("SELECT", strconv.Itoa(db))
		e.db = db
	}
}

func (e *encoder) words(words ...string) {
	e.wire = resp.AppendCommand(e.wire, words...)
	e.commands++
}

// selected returns the effects that keep accepts. It may return effects itself.
func selected(effects []Effect, keep func(Effect) bool) []Effect {
	drop := func(effect Effect) bool { return !keep(effect) }
	if !slices.ContainsFunc(effects, drop) {
		return effects
	}
	return slices.DeleteFunc(slices.Clone(effects), drop)
}

func goesToFile(effect Effect) bool    { return effect.Targets&ToFile != 0 }
func goesToMirrors(effect Effect) bool { return effect.Targets&ToMirrors != 0 }

// asEval returns what repeats the run on any server that has scripting.
func (s *Script) asEval() []Effect { return s.invocation("EVAL", s.Body) }

// asEvalSHA is asEval for a server that has the script.
func (s *Script) asEvalSHA() []Effect { return s.invocation("EVALSHA", s.SHA) }

func (s *Script) invocation(name, script string) []Effect {
	args := slices.Concat(request(name, []byte(script), decimal(int64(len(s.Keys)))), s.Keys, s.Args)
	return append(slices.Clip(s.Before), Effect{DB: s.DB, Args: args, Targets: ToAll})
}
