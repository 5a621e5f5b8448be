// Package manual runs the examples of the README and docs/, and follows their links.
package manual

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func pages(t *testing.T) map[string]string {
	t.Helper()
	texts := map[string]string{}
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md"} {
		paths, _ := filepath.Glob("../../" + pattern) // the patterns are well formed
		if len(paths) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts[path] = string(text)
		}
	}
	return texts
}

var (
	link       = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInID    = regexp.MustCompile(`[^\w -]`)
	console    = regexp.MustCompile("(?s)```console\n(.*?)```")
	port       = regexp.MustCompile(`\b(6380|700\d)\b`)
	hasStarted = regexp.MustCompile(`Ready to accept|serving`)
)

func TestLinksLeadSomewhere(t *testing.T) {
	texts := pages(t)
	for path, text := range texts {
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			target := path
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			isNamed := func(h []string) bool {
				return strings.ReplaceAll(notInID.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == match[2]
			}
			if _, err := os.Stat(target); err != nil || match[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(texts[target], -1), isNamed) {
				t.Errorf("%s: %s leads nowhere", path, match[0])
			}
		}
	}
}

// example is a line after "$ ", with its here-document, and what it prints. In that, "..." stands for anything.
type example struct{ command, output string }

func examples(page string) (all []example) {
	for _, block := range console.FindAllStringSubmatch(page, -1) {
		for _, text := range strings.Split("\n"+block[1], "\n$ ")[1:] {
			command, output, _ := strings.Cut(strings.TrimSpace(text), "\n")
			if strings.HasSuffix(command, "<<'END'") {
				command, output = text, ""
			}
			all = append(all, example{command, output})
		}
	}
	return all
}

func TestExamplesPrintWhatTheManualShows(t *testing.T) {
	for path, page := range pages(t) {
		if len(examples(page)) > 0 {
			t.Run(filepath.Base(path), func(t *testing.T) { play(t, page) })
		}
	}
}

var lastPort = 11000 + rand.N(3000)

// unusedPort keeps below the ports that the system hands out, as another test could get one of those before it is used here.
func unusedPort() string {
	for {
		lastPort++
		if listener, err := net.Listen("tcp", testenv.Loopback(lastPort)); err == nil {
			listener.Close()
			return strconv.Itoa(lastPort)
		}
	}
}

// play runs a page's examples in one directory, on free ports. A page that starts no server gets what make run gives.
func play(t *testing.T, page string) {
	ports := map[string]string{"6380": unusedPort()}
	if !strings.Contains(page, " &\n$ ") {
		ports["6380"] = strconv.Itoa(testenv.StartGate(t).Port)
	}
	page = port.ReplaceAllStringFunc(page, func(shown string) string {
		if ports[shown] == "" {
			ports[shown] = unusedPort()
		}
		return ports[shown]
	})
	model := testenv.Command(t)
	shell := func(line string) *exec.Cmd {
		cmd := exec.Command("sh", "-c", strings.ReplaceAll(line, "redis-cli ", "redis-cli --no-raw "))
		cmd.Dir = model.Dir
		cmd.Env = slices.Concat(model.Env, []string{
			"PATH=" + filepath.Dir(model.Path) + ":" + os.Getenv("PATH") + ":/usr/sbin", "LUAGATE_LISTEN=127.0.0.1:" + ports["6380"],
		})
		return cmd
	}
	for _, e := range examples(page) {
		if server, inBackground := strings.CutSuffix(e.command, " &"); inBackground {
			p := testenv.Start(t, shell("exec "+server))
			isSilent := strings.HasPrefix(server, "nutcracker") // luagate waits for it
			testenv.Eventually(t, server, func() bool { return isSilent || p.Exited() || hasStarted.MatchString(p.Output()) })
			continue
		}
		p := testenv.Start(t, shell(e.command))
		p.ExitCode(t)
		shown := strings.NewReplacer("\n\\.\\.\\.\n", "\n.*", "\n\\.\\.\\.", ".*", `\.\.\.`+"\n", ".*", `\.\.\.`, ".*").Replace(regexp.QuoteMeta(e.output))
		if got := strings.TrimRight(p.Output(), "\n"); !regexp.MustCompile(`(?s)^` + shown + `$`).MatchString(got) {
			t.Fatalf("$ %s\ngot:\n%s\nwant:\n%s", e.command, got, e.output)
		}
	}
}
