package offline

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/flat"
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
	used     bool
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

func compileReplacement(code string) *program {
	p := &program{replaced: true}
	if _, err := luavm.LibraryName(code); err == nil {
		p.library, p.err = luavm.CompileLibrary(code, luavm.LibraryOptions{MemoryLimit: memoryLimit})
	} else {
		p.script, p.err = luavm.Compile(code, luavm.ScriptOptions{})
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
	replacements map[string]*program
	recorded     *flat.Recent[string, *program]
}

func newPrograms(replacements map[string]string) (*programs, error) {
	all := &programs{replacements: map[string]*program{}, recorded: flat.NewRecent[string, *program](rememberedPrograms)}
	for _, sha := range slices.Sorted(maps.Keys(replacements)) {
		p := compileReplacement(replacements[sha])
		if p.err != nil {
			return nil, fmt.Errorf("the replacement for %s does not compile: %q", sha, p.err.Error())
		}
		all.replacements[sha] = p
	}
	return all, nil
}

func (all *programs) find(run *capture.Run) *program {
	if p := all.replacements[run.SHA]; p != nil {
		p.used = true
		return p
	}
	p, ok := all.recorded.Get(run.SHA)
	if !ok {
		p = recompile(run)
		all.recorded.Put(run.SHA, p)
	}
	return p
}

// checkAllUsed keeps a mistyped SHA from passing for a change that made no difference.
func (all *programs) checkAllUsed() error {
	for _, sha := range slices.Sorted(maps.Keys(all.replacements)) {
		if !all.replacements[sha].used {
			return fmt.Errorf("the recording has no run of %s: luagate inspect --summary lists its scripts", sha)
		}
	}
	return nil
}
