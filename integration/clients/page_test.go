//go:build clients

package clients

import (
	"context"
	"flag"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

var screenshot = flag.String("screenshot", "", "a PNG file for a picture of replay's page")

// replayPage returns the page of a replay whose keys, values and script all hold markup.
func replayPage(t *testing.T, markup string) string {
	t.Helper()
	file, page := filepath.Join(t.TempDir(), "traffic.rec"), filepath.Join(t.TempDir(), "report.html")
	gate, _ := testenv.StartPair(t, "--record", file)
	c := testenv.Dial(t, gate.Addr)
	for i := range 300 {
		c.Do("INCR", fmt.Sprint("visits:", i%7))
		if i%100 == 50 {
			c.Do("GET", markup)
			c.Do("EVAL", "-- counts <b>orders</b>\nreturn redis.call('INCR', KEYS[1])", "1", "orders")
		}
	}
	c.Do("RPUSH", "jobs", markup)
	c.Do("CONFIG", "GET", "port")
	gate.Signal(syscall.SIGTERM)
	gate.ExitCode(t)

	target := testenv.StartRedis(t, testenv.Without("RPUSH")...)
	testenv.Dial(t, target.Addr).Do("MSET", markup, markup, "orders", "40")
	replay := testenv.Start(t, testenv.Command(t, "replay", file, "--target", target.Addr, "--pipeline", "1", "--html", page))
	if code := replay.ExitCode(t); code != 1 {
		t.Fatalf("exit status %d:\n%s", code, replay.Output())
	}
	return page
}

func chromium(t *testing.T, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 4*testenv.Patience)
	defer cancel()
	args = append(args, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir="+t.TempDir())
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it does not start as root otherwise
	}
	output, err := exec.CommandContext(ctx, "chromium", args...).Output()
	if err != nil {
		t.Fatalf("chromium: %v", err)
	}
	return string(output)
}

func TestReplaysPageShowsKeysAsTextAndLoadsNothing(t *testing.T) {
	const markup = `</td></title><img src=/loaded><script>document.body.remove()</script>`
	page := replayPage(t, markup)
	var loads atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			http.ServeFile(w, r, page)
		} else if r.URL.Path != "/favicon.ico" {
			loads.Add(1)
		}
	}))
	defer server.Close()

	dom := chromium(t, "--dump-dom", server.URL)
	if found := regexp.MustCompile(`<(script|img|link|iframe|b)\b|https?://|url\(`).FindString(dom); found != "" || loads.Load() > 0 {
		t.Errorf("the page has %q, and has loaded %d files", found, loads.Load())
	}
	for _, want := range []string{
		`<h1 class="bad">7 differences.`, `<td>"` + html.EscapeString(markup) + `"</td>`, "counts &lt;b&gt;orders",
		`<rect class="request"`, `<rect class="difference"`, `<polyline class="recorded"`, `<polyline class="replayed"`,
	} {
		if !strings.Contains(dom, want) {
			t.Errorf("the page lacks %s:\n%s", want, dom)
		}
	}
	if *screenshot != "" {
		chromium(t, "--screenshot="+*screenshot, "--window-size=1100,2100", server.URL)
	}
}
