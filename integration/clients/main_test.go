//go:build clients

// Package clients runs client libraries from npm through luagate. It needs Node
// and `npm ci` in this directory, which `make test-clients` sees to.
package clients

import (
	"encoding/json"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func node(t *testing.T, gate *testenv.Gate, args ...string) *exec.Cmd {
	return exec.CommandContext(t.Context(), "node", append(args, "--port", strconv.Itoa(gate.Port), "--timeout", "60")...)
}

// run runs a driver to its end, and returns what it has printed.
func run[Report any](t *testing.T, gate *testenv.Gate, args ...string) (report Report) {
	t.Helper()
	cmd := node(t, gate, args...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(output, &report)
	}
	if err != nil {
		t.Fatalf("%s (make test-clients installs what it needs): %v\n%s", cmd, err, &complaints)
	}
	return report
}

// wantEachRunInOneCommit covers every script that has run. The hot ones must be among them.
func wantEachRunInOneCommit(t *testing.T, gate *testenv.Gate, driver string, hot ...string) {
	t.Helper()
	figures, names, runs := gate.Scripts(t), map[string]string{}, map[string]int64{}
	for name, source := range run[map[string]string](t, gate, driver, "scripts") {
		sha := luavm.SHA([]byte(source))
		names[sha], runs[name] = name, figures[sha]["runs"]
	}
	for _, name := range hot {
		if runs[name] == 0 {
			t.Errorf("%s has not run", name)
		}
	}
	gate.WantNoEarlyWriteOrMismatch(t, names)
}
