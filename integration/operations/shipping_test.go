package operations

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/system/version"
	"github.com/luagate/luagate/internal/testenv"
)

func TestHelpAndVersionServeANewcomer(t *testing.T) {
	for flag, parts := range map[string][]string{
		"--help":    {"redis-cli -p 6380 EVAL", "--upstream=URL", "--config=FILE", "LUAGATE_MAX_CLIENTS", "doctor"},
		"--version": {"luagate " + version.String() + "\n"},
	} {
		cmd := testenv.Command(t, flag)
		cmd.Env = append(cmd.Env, "LUAGATE_MAX_CLIENTS=wrong")
		output := string(must(cmd.Output()))
		for _, part := range parts {
			if !strings.Contains(output, part) {
				t.Errorf("%s lacks %q:\n%s", flag, part, output)
			}
		}
	}
}

func TestAWrongSettingExitsWith2(t *testing.T) {
	file := writeFile(t, "gate.toml", "listen = '127.0.0.1:0'\nmax-client = 1\n")
	gate := testenv.Start(t, testenv.Command(t, "--config", file))
	if gate.ExitCode(t) != 2 || !strings.HasPrefix(gate.Output(), "luagate: "+file+":2: max-client is not a setting") {
		t.Errorf("got %q", gate.Output())
	}
}

func TestSettingsComeFromTheFileAndTheEnvironment(t *testing.T) {
	cmd := testenv.Command(t)
	file := writeFile(t, "gate.toml", "\ufefflisten = '127.0.0.1:0'\r\nscript-memory = '1MB'\r\nkey-policy = 'same-slot'\r\n")
	cmd.Env = append(cmd.Env, "LUAGATE_CONFIG="+file, "LUAGATE_UPSTREAM="+testenv.StartRedis(t).Addr, "LUAGATE_KEY_POLICY=declared", "LUAGATE_LISTN=1")
	gate := testenv.LaunchGateCommand(t, cmd)
	gate.AwaitInfo(t, "luagate_key_policy", "declared")
	wantError(t, testenv.Dial(t, gate.Addr).Do("EVAL", "return ('x'):rep(2e6)", "0"), "memory limit")
	awaitLog(t, gate, "not a setting.*LUAGATE_LISTN")
}

// composeCommand returns the command of a service in docker-compose.yml, where
// it is written as JSON.
func composeCommand(t *testing.T, service string, local *strings.Replacer) (words []string) {
	t.Helper()
	file := string(must(os.ReadFile("../../docker-compose.yml")))
	match := regexp.MustCompile(`(?s)\n  ` + service + `:\n.*?command:\s*(\[.*?\])`).FindStringSubmatch(file)
	if match == nil || json.Unmarshal([]byte(local.Replace(match[1])), &words) != nil {
		t.Fatalf("cannot read the command of %s", service)
	}
	return words
}

func TestTheComposeFilesCommandsWorkTogether(t *testing.T) {
	port := testenv.FreePort(t)
	local := strings.NewReplacer(
		"0.0.0.0:6380", freeAddress, "127.0.0.1:9380", freeAddress, "redis:6379", testenv.Loopback(port),
		"0.0.0.0", "127.0.0.1", "6379", strconv.Itoa(port), "/data", t.TempDir(), "/var/lib/luagate", t.TempDir())
	// luagate goes first, as containers may start in either order.
	gate := testenv.LaunchGate(t, composeCommand(t, "luagate", local)...)
	arguments := composeCommand(t, "redis", local)
	testenv.Start(t, exec.Command(arguments[0], arguments[1:]...))
	awaitStatus(t, gate, "/readyz", http.StatusOK)

	testenv.Dial(t, gate.Addr).Want(one, "EVAL", "return redis.call('INCR', KEYS[1])", "1", "visits")
	direct := testenv.Dial(t, testenv.Loopback(port))
	direct.Want("$1\r\n1\r\n", "GET", "visits")
	for _, name := range command.ScriptingCommands {
		wantError(t, direct.Do(name), "unknown command")
	}
}
