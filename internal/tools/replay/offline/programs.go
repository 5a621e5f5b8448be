package offline

import (
	"strings"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/replace"
	"github.com/luagate/luagate/luavm"
)

const rememberedPrograms = 1024

var memoryLimit = int64(config.Default().ScriptMemory)

// program is a compiled script or library, or the reason why it is none.
type program struct {
	script   *luavm.Script
	library  *luavm.Library
	err      error
	replaced bool
}

// recompile is for code that the proxy has accepted.
func recompile(run *capture.Run) *program {
	p := new(program)
	if run.Function != "" {
		p.library, p.err = function.Recompile(run.Body)
	} else {
		p.script, p.err = luavm.Compile(run.Body, luavm.ScriptOptions{})
	}
	return p
}

// run runs the script, or a function of the library.
func (p *program) run(name string, in luavm.Input, h luavm.Host, control *luavm.Control) (luavm.Result, error) {
	switch {
	case p.err != nil:
		return luavm.Result{Reply: luavm.ErrorReply(p.err.Error())}, nil
	case p.script != nil && name == "":
		return p.script.Run(in, h, control)
	case p.library != nil:
		for _, f := range p.library.Functions() {
			if strings.EqualFold(f.Name(), name) {
				return f.Run(in, h, control)
			}
		}
	}
	return luavm.Result{Reply: luavm.Reply(refusal.NoFunction)}, nil
}

type programs struct {
	replacements *replace.Set
	known        *flat.Recent[string, *program]
}

func newPrograms(replacements *replace.Set) *programs {
	return &programs{replacements: replacements, known: flat.NewRecent[string, *program](rememberedPrograms)}
}

func (all *programs) find(run *capture.Run) *program {
	p, ok := all.known.Get(run.SHA)
	if ok {
		return p
	}
	if r := all.replacements.Find(run.SHA, run.Body); r != nil {
		p = &program{script: r.Script, library: r.Library, replaced: true}
	} else {
		p = recompile(run)
	}
	all.known.Put(run.SHA, p)
	return p
}
