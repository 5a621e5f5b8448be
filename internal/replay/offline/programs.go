package offline

import (
	"fmt"
	"maps"
	"slices"

	"github.com/luagate/luagate/internal/capture"
	"github.com/luagate/luagate/internal/luavm"
	"github.com/luagate/luagate/internal/replay/flat"
	"github.com/luagate/luagate/internal/resp"
)

const rememberedPrograms = 1024

// program is a compiled script or library, or the reason why it is none.
type program struct {
	script   *luavm.Script
	err      error
	replaced bool
	used     bool
}

func compile(body string) *program {
	p := new(program)
	p.script, p.err = luavm.Compile(body)
	return p
}

// run runs the script, or a function of the library.
func (p *program) run(function string, in luavm.Input, h luavm.Host, control *luavm.Control) (luavm.Result, error) {
	if p.err != nil {
		return luavm.Result{Reply: resp.NewError(p.err.Error())}, nil
	}
	return p.script.Run(in, h, control)
}

type programs struct {
	replacements map[string]*program
	recorded     *flat.Recent[string, *program]
}

func newPrograms(replacements map[string]string) (*programs, error) {
	all := &programs{replacements: map[string]*program{}, recorded: flat.NewRecent[string, *program](rememberedPrograms)}
	for _, sha := range slices.Sorted(maps.Keys(replacements)) {
		p := compile(replacements[sha])
		if p.err != nil {
			return nil, fmt.Errorf("the replacement for %s does not compile: %q", sha, p.err.Error())
		}
		p.replaced, all.replacements[sha] = true, p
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
		p = compile(run.Body)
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
