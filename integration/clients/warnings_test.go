//go:build clients

package clients

import (
	"testing"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/check"
)

func TestTheLibrariesScriptsGetNoFalseWarning(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	for _, driver := range []string{"bullmq.js", "bull.js", "bottleneck.js", "flexible.js"} {
		scripts := run[map[string]string](t, gate, driver, "scripts")
		if len(scripts) == 0 {
			t.Errorf("%s has no scripts", driver)
		}
		for name, source := range scripts {
			for _, note := range check.Source(source, dialect.Redis70).Notes {
				if note.Topic == check.Warning || note.Topic == check.Error {
					t.Errorf("%s: %s:%d: %s", driver, name, note.Line, note.Text)
				}
			}
		}
	}
}
