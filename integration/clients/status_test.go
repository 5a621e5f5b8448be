//go:build clients

package clients

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func httpAddress(gate *testenv.Gate) string {
	return regexp.MustCompile(`answering HTTP.*"address": ?"([^"]+)"`).FindStringSubmatch(gate.Output())[1]
}

func TestTheStatusPageShowsNamesAsTextAndNoData(t *testing.T) {
	mirror, upstream := testenv.StartRedis(t), testenv.StartRedis(t, "--maxmemory", "1gb", "--maxmemory-policy", "allkeys-lru")
	gate := testenv.StartGate(t, "--upstream", upstream.Addr, "--http", "127.0.0.1:0", "--mirror", mirror.Addr,
		"--record", filepath.Join(t.TempDir(), "traffic.rec"))
	c := testenv.Dial(t, gate.Addr)
	c.Do("SET", "secret-key", "SECRET-VALUE")
	c.Do("EVAL", "-- a <img src=/loaded><script>document.body.remove()</script>\nerror(redis.call('GET', KEYS[1]))", "1", "secret-key")
	c.Do("EVAL", "return redis.error_reply(redis.call('GET', KEYS[1]) .. ' x')", "1", "secret-key")
	c.Send("EVAL", "-- waits\nwhile not redis.call('GET', KEYS[1]) do end", "1", "secret-latch")
	gate.AwaitInfo(t, "luagate_scripts_running", "1")

	var loads atomic.Int64
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: httpAddress(gate)})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		loads.Add(1)
		relay.ServeHTTP(w, r)
	}))
	defer server.Close()
	dom := chromium(t, "--dump-dom", server.URL+"/?paused")
	testenv.Dial(t, upstream.Addr).Do("SET", "secret-latch", "1")

	if found := regexp.MustCompile(`(?i)<(script|img|iframe|form)\b|https?://|url\(|secret|redis\.call`).FindString(dom); found != "" || loads.Load() != 1 {
		t.Errorf("the page has %q, and has made %d requests", found, loads.Load())
	}
	for _, want := range []string{
		`class="good">serves`, "a &lt;img src=/loaded&gt;&lt;script&gt;", "ERR on line 2, ", "Running now: 1", "<bdi>waits</bdi>",
		upstream.Addr, `partly</b> Isolation of scripts: The upstream may evict`, `holds</b> A script's writes are all or nothing`,
		"<td>" + mirror.Addr, "Recording: on", `<path d="M0.0 `,
	} {
		if !strings.Contains(dom, want) {
			t.Errorf("the page lacks %s:\n%s", want, dom)
		}
	}
}

func TestTheAlertRulesFireAndUseMetricsThatExist(t *testing.T) {
	const rules = "../../packaging/alerts.yml"
	for _, args := range [][]string{{"check", "rules", rules}, {"test", "rules", "testdata/alerts.yml"}} {
		if output, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, output)
		}
	}
	gate, _ := testenv.StartPair(t, "--http", "127.0.0.1:0", "--mirror", testenv.StartRedis(t).Addr, "--journal", filepath.Join(t.TempDir(), "aof"))
	testenv.Dial(t, gate.Addr).Do("EVAL", "return 1", "0")
	response, err := http.Get("http://" + httpAddress(gate) + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	metrics, _ := io.ReadAll(response.Body) // if either is cut short, the check below fails
	text, _ := os.ReadFile(rules)
	names := regexp.MustCompile(`luagate_\w+`).FindAllString(string(text), -1)
	for _, name := range names {
		if !regexp.MustCompile(`\n` + name + `[{ ]`).Match(metrics) {
			t.Errorf("there is no metric %s", name)
		}
	}
	if len(names) == 0 {
		t.Error("the rules name no metric")
	}
}
