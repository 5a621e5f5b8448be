package cli

import (
	"bytes"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/luagate/luagate/config"
)

var defaults = unvalidated(config.Default())

// sources are the three places of settings. The file is called gate.toml.
type sources struct {
	args, environ []string
	file          string
}

func (s sources) resolve(t *testing.T) (_ serveCommand, unknown []string, err error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if s.file != "" {
		if err := os.WriteFile("gate.toml", []byte(s.file), 0o600); err != nil {
			t.Fatal(err)
		}
		s.environ = append(s.environ, "LUAGATE_CONFIG=gate.toml")
	}
	var line commandLine
	parsed, err := parse(&line, s.args, io.Discard)
	if err == nil {
		unknown, err = line.Serve.complete(parsed, s.environ)
	}
	return line.Serve, unknown, err
}

func (s sources) mustResolve(t *testing.T) serveCommand {
	t.Helper()
	serve, _, err := s.resolve(t)
	if err != nil {
		t.Fatal(err)
	}
	serve.Config = ""
	return serve
}

func serveFlags(t *testing.T) []*kong.Flag {
	t.Helper()
	parsed, err := parse(new(commandLine), nil, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	return parsed.Selected().Flags
}

func TestTheFlagsDefaultToConfigDefault(t *testing.T) {
	if got := (sources{}).mustResolve(t).Settings; !reflect.DeepEqual(got, defaults) {
		t.Errorf("\n  flags %+v\nDefault %+v", got, defaults)
	}
}

func TestEveryFlagIsAlsoAVariableAndAKey(t *testing.T) {
	values := map[string]string{
		"listen": "127.0.0.1:1", "upstream": "rediss://db:1", "mirror": "db:2", "http": "127.0.0.1:2", "cluster-map": "a:1=b:2",
		"busy-scope": "server", "determinism": "strict", "key-policy": "declared", "journal-fsync": "no",
		"dialect": "valkey-8", "log-level": "warn", "log-format": "json", "multiplex": "false", "protected-mode": "false",
		"upstream-lacks": "command", "isolation": "locks",
	}
	// The two forms of the password exclude each other.
	for _, left := range []string{"upstream-password", "upstream-password-file"} {
		var asFlags, asVariables, asKeys sources
		for _, flag := range serveFlags(t) {
			value, special := values[flag.Name]
			switch {
			case flag.Name == "config" || flag.Name == left:
				continue
			case special:
			case flag.IsBool():
				value = "true"
			default:
				value = "7"
			}
			asFlags.args = append(asFlags.args, "--"+flag.Name+"="+value)
			asVariables.environ = append(asVariables.environ, variableName(flag.Name)+"="+value)
			asKeys.file += flag.Name + ` = "` + value + "\"\n"
		}
		want := asFlags.mustResolve(t)
		for name, source := range map[string]sources{"variables": asVariables, "keys": asKeys} {
			if got := source.mustResolve(t); !reflect.DeepEqual(got, want) {
				t.Errorf("as %s:\n got %+v\nwant %+v", name, got, want)
			}
		}
	}
}

func TestAFlagBeatsAVariableWhichBeatsTheFile(t *testing.T) {
	got := sources{
		args:    []string{"--max-clients", "1", "--listen", "a:1", "--protected-mode"},
		environ: []string{"LUAGATE_MAX_CLIENTS=2", "LUAGATE_MAX_SCRIPTS=2", "LUAGATE_LISTEN=b:1", "LUAGATE_SCRIPT_CACHE="},
		file:    "max-clients = 3\nmax-scripts = 3\nscript-cache = 3\nlisten = ['c:1']\nprotected-mode = false",
	}.mustResolve(t).Settings
	want := defaults
	want.MaxClients, want.MaxScripts, want.ScriptCache, want.Listen = 1, 2, 3, []string{"a:1"}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}

func TestAFlagMayDependOnAVariable(t *testing.T) {
	if got := (sources{args: []string{"--pprof"}, environ: []string{"LUAGATE_HTTP=:1"}}).mustResolve(t).Settings; !got.Pprof || got.HTTP != ":1" {
		t.Errorf("got %+v", got)
	}
}

func TestTheFileMayComeFromAnyEditor(t *testing.T) {
	const file = "# für später\nscript-memory = '64MB'\nbusy-reply-threshold = 1_500\nscript-users = [\n 'zoë',\n]\n"
	want := defaults
	want.ScriptMemory, want.BusyReplyThreshold, want.ScriptUsers = 64<<20, config.Duration(1500*time.Millisecond), []string{"zoë"}
	for _, form := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n"} {
			encoded, err := form.NewEncoder().String(strings.ReplaceAll(file, "\n", lineEnd))
			if err != nil {
				t.Fatal(err)
			}
			if got := (sources{file: encoded}).mustResolve(t).Settings; !reflect.DeepEqual(got, want) {
				t.Errorf("%v with %q: got %+v", form, lineEnd, got)
			}
		}
	}
}

func TestListsKeepTheCommasInsideURLs(t *testing.T) {
	want := []string{"redis://:a,b@one:1", "redis+sentinel://s1:1,s2:2/main"}
	for _, source := range []sources{
		{args: []string{"--mirror", want[0], "--mirror", want[1]}},
		{args: []string{"--mirror", want[0] + "," + want[1]}},
		{environ: []string{"LUAGATE_MIRROR=" + want[0] + ", " + want[1]}},
		{file: "mirror = ['" + want[0] + "', '" + want[1] + "']"},
	} {
		if got := source.mustResolve(t).Settings.Mirror; !slices.Equal(got, want) {
			t.Errorf("%q gave %q", source, got)
		}
	}
}

func TestOtherListsSplitAtCommasButForArrays(t *testing.T) {
	for _, source := range []sources{
		{environ: []string{`LUAGATE_SCRIPT_USERS=ann, b\,c`}},
		{file: "script-users = ['ann', 'b,c']"},
	} {
		if got := source.mustResolve(t).Settings.ScriptUsers; !slices.Equal(got, []string{"ann", "b,c"}) {
			t.Errorf("%q gave %q", source, got)
		}
	}
}

func TestAMistakeIsNamedWithItsPlace(t *testing.T) {
	for want, source := range map[string]sources{
		`gate.toml:3: max-client is not a setting`:                                        {file: "# limits\n\nmax-client = 1"},
		`gate.toml:1: MAX_CLIENTS is not a setting: write max-clients`:                    {file: "MAX_CLIENTS = 1"},
		`gate.toml:1: "\x1b" is not a setting`:                                            {file: `"\u001b" = 1`},
		`gate.toml:1: help is not a setting`:                                              {file: "help = true"},
		`gate.toml:1: config is not a key`:                                                {file: "config = 'other.toml'"},
		`gate.toml:2: limits is a table`:                                                  {file: "pprof = false\n[limits]\nmax-clients = 1"},
		`gate.toml:1: tls is a table`:                                                     {file: "tls.cert = 'a'"},
		`gate.toml:2: max-clients must be more than 0`:                                    {file: "\r\nmax-clients = 0\r\n"},
		`gate.toml:1: max-clients is "1.5", which is not a whole`:                         {file: "max-clients = 1.5"},
		`gate.toml:1: max-clients is "x"`:                                                 {file: "max-clients = 'x'", args: []string{"--max-clients=1"}},
		`gate.toml:1: script-memory is wrong: "lots" is not a size`:                       {file: "script-memory = 'lots'"},
		`gate.toml:1: upstream takes one value`:                                           {file: "upstream = ['a:1']"},
		`gate.toml:1: upstream-password must be text in quotes`:                           {file: "upstream-password = 1_000"},
		`gate.toml:1: listen may only list text`:                                          {file: "listen = [6380]"},
		`gate.toml:1: listen is empty`:                                                    {file: "listen = []"},
		`gate.toml:1: record is a date`:                                                   {file: "record = 2020-01-02"},
		`gate.toml:1: pprof needs --http`:                                                 {file: "pprof = true"},
		`gate.toml:1: log-level is "loud", and must be one of debug`:                      {file: "log-level = 'loud'"},
		`gate.toml:1:17: the value of upstream is not in quotes (write upstream = "...")`: {file: "upstream = 127.0.0.1:6379"},
		`gate.toml:1:8: this is a no-break or other special space, U+00A0`:                {file: "pprof =\u00a0true"},
		`gate.toml:2:1: this is an invisible character, U+FEFF`:                           {file: "\n\ufeffpprof = true"},
		`gate.toml:1:1: this is the fence`:                                                {file: "```toml\npprof = true\n```"},
		`gate.toml:1:8: this is a typographic quote`:                                      {file: "http = “:1”"},
		`gate.toml:1:16: a backslash between`:                                             {file: `state-dir = "C:\data"`},
		`gate.toml:1:13: a line ends with CR alone`:                                       {file: "pprof = true\rhttp = ':1'\r"},
		`gate.toml:2:19: the value of script-memory is not in quotes`:                     {file: "\nscript-memory = 64mb"},
		`gate.toml:2:1: key pprof is already defined`:                                     {file: "pprof = true\npprof = false"},
		`gate.toml:1: the line is not UTF-8`:                                              {file: "journal = 'caf\xe9'"},
		`cannot read the configuration: gate.toml is larger than 1 MB`:                    {file: strings.Repeat("\n", 1<<20+1)},
		`cannot read the configuration: open none.toml`:                                   {args: []string{"--config", "none.toml"}},
		`LUAGATE_MULTIPLEX is "maybe", and must be true or false`:                         {environ: []string{"LUAGATE_MULTIPLEX=maybe"}},
		`LUAGATE_KEY_POLICY is "all", and must be one of any`:                             {environ: []string{"LUAGATE_KEY_POLICY=all"}, file: "key-policy = 'any'"},
		`--max-scripts must be more than 0`:                                               {args: []string{"--max-scripts=0"}, file: "max-scripts = 1"},
		`--busy-reply-threshold: "soon" is not a time`:                                    {args: []string{"--busy-reply-threshold=soon"}},
		`unknown flag --max-client,`:                                                      {args: []string{"--max-client=1"}},
	} {
		if _, _, err := source.resolve(t); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("\n got %v\nwant %s...", err, want)
		}
	}
}

func TestNoMistakeRepeatsAPassword(t *testing.T) {
	mistakes := []sources{
		{args: []string{"--upstream-password", "-hunter2"}},
		{args: []string{"--upstream-password", "--hunter2"}},
		{args: []string{"--upstream-pasword=hunter2"}},
		{args: []string{"--upstream-password=hunter2"}},
		{file: "upstream-password = hunter2"},
		{file: "upstream-password = 'hunter2"},
		{file: "upstream-pasword = 'hunter2'"},
		{file: "upstream-password = ['hunter2']"},
	}
	for _, url := range []string{"redis://:hunter2@db:x", "http://:hunter2,hunter2@db", "u:hunter2@db", "redis://db:1?password=hunter2", "redis://:hunter2?hunter2@db"} {
		mistakes = append(mistakes, sources{args: []string{url}}, sources{file: "upstream = " + url})
		for _, flag := range serveFlags(t) {
			if flag.PlaceHolder != "FILE" && flag.PlaceHolder != "DIR" && flag.PlaceHolder != "USER" { // any text is a name
				mistakes = append(mistakes,
					sources{args: []string{"--" + flag.Name + "=" + url}},
					sources{environ: []string{variableName(flag.Name) + "=" + url}},
					sources{file: flag.Name + " = '" + url + "'"})
			}
		}
	}
	for _, source := range mistakes {
		if _, _, err := source.resolve(t); err == nil || strings.Contains(err.Error(), "unter2") {
			t.Errorf("%q gave: %v", source, err)
		}
	}
}

func TestOnlyMistypedVariablesAreReported(t *testing.T) {
	serve, unknown, err := sources{environ: []string{
		"LUAGATE_PORT=tcp://10.0.0.1:6380", "LUAGATE_SERVICE_HOST=10.0.0.1", "LUAGATE_SERVICE_PORT_HTTP=9121",
		"LUAGATE_PORT_6380_TCP_ADDR=10.0.0.1", "LUAGATE_CLUSTER_PORT=tcp://10.0.0.2:6380", "LUAGATE_NAME=/app/luagate",
		"LUAGATE_ENV_LUAGATE_LISTEN=:1", "LUAGATE_VERSION=1.2", "LUAGATE_MAXCLIENTS=5", "HOME=/",
	}}.resolve(t)
	if err != nil || !reflect.DeepEqual(serve.Settings, defaults) {
		t.Errorf("got %+v, %v", serve.Settings, err)
	}
	if want := []string{"LUAGATE_VERSION", "LUAGATE_MAXCLIENTS"}; !slices.Equal(unknown, want) {
		t.Errorf("got %q, want %q", unknown, want)
	}
	for _, flag := range serveFlags(t) {
		if name := variableName(flag.Name); serviceVariable.MatchString(name) {
			t.Errorf("a container platform may set %s", name)
		}
	}
}

func TestTheManualListsEveryFlagWithItsDefault(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `--([a-z-]+)[^`]*` \\| (?:`([^`]*)`)?").FindAllSubmatch(manual, -1) {
		documented[string(row[1])] = string(row[2])
	}
	for _, flag := range serveFlags(t) {
		if got, found := documented[flag.Name]; !found || got != flag.Default {
			t.Errorf("the manual must list --%s with the default %q", flag.Name, flag.Default)
		}
		delete(documented, flag.Name)
	}
	if len(documented) > 0 {
		t.Errorf("the manual lists flags that do not exist: %v", documented)
	}
	_, example, _ := bytes.Cut(manual, []byte("```toml\n"))
	example, _, _ = bytes.Cut(example, []byte("```"))
	if (sources{file: string(example)}).mustResolve(t).Settings.Upstream == "" {
		t.Error("the manual's example was not read")
	}
}
