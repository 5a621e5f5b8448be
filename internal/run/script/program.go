package script

import (
	"sync/atomic"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/luavm"
)

// code is what luavm can run: a script, or a function of a library.
type code interface {
	Run(in luavm.Input, host luavm.Host, control *luavm.Control) (luavm.Result, error)
}

// Program is a script or function, compiled and analysed. Any goroutine may use it.
type Program struct {
	code      code
	sha, body string
	name      string // its library's, or its first comment
	function  string // empty for a script
	flags     luavm.Flags
	report    *analysis.Report
	size      int64
	profile   *txn.Profile
	// stateful means that a run changes what later runs do, so that it can
	// neither start over nor run on past a call that fails.
	stateful bool

	verdict atomic.Pointer[verdict]
	// untracked counts the runs that Stats had no place for.
	untracked uint64
}

const longestName = 60

// verdict is the outcome of the analysis under one command table.
type verdict struct {
	table    *command.Table
	confined bool
}

// compile returns Redis's refusal as the text of its error.
func compile(body string, options luavm.ScriptOptions) (*Program, error) {
	compiled, err := luavm.Compile(body, options)
	if err != nil {
		return nil, err
	}
	report := analysis.Of(compiled)
	return &Program{
		code: compiled, sha: compiled.SHA(), body: body, name: shorten(analysis.FirstComment(body), longestName), flags: compiled.Flags(), report: report,
		size: int64(compiled.Size()), profile: txn.NewProfile(body),
	}, nil
}

func compileWithoutLimits(body string) (*Program, error) { return compile(body, luavm.ScriptOptions{}) }

// SHA returns the digest of the script, or of the function's library.
func (p *Program) SHA() string { return p.sha }

// Body returns the text of the script, or of the function's library.
func (p *Program) Body() string { return p.body }

func (p *Program) isConfined(table *command.Table) bool {
	v := p.verdict.Load()
	if v == nil || v.table != table {
		v = &verdict{table, len(p.report.Roams(table)) == 0}
		p.verdict.Store(v)
	}
	return v.confined
}
