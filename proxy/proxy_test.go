package proxy

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/testenv"
)

func settingsFor(upstream string) config.Config {
	settings := config.Default()
	settings.Listen, settings.Upstream = []string{"127.0.0.1:0"}, upstream
	return settings
}

func open(t *testing.T, settings config.Config) *Proxy {
	t.Helper()
	p, err := New(settings, nil)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// start runs the proxy until stop is called or the test ends.
func start(t *testing.T, p *Proxy) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- p.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return stop
}

func connect(t *testing.T, p *Proxy) *testenv.Conn {
	t.Helper()
	testenv.Eventually(t, "the proxy to serve", p.server.IsReady)
	return testenv.Dial(t, p.Addr().String())
}

func TestRunGivesEverythingBack(t *testing.T) {
	settings := settingsFor(testenv.StartRedis(t).Addr)
	settings.HTTP, settings.StateDir = testenv.Loopback(testenv.FreePort(t)), t.TempDir()
	settings.Journal, settings.Mirror = filepath.Join(t.TempDir(), "aof"), []string{testenv.StartRedis(t).Addr}
	before := goleak.IgnoreCurrent()
	for _, want := range []string{":1\r\n", ":2\r\n"} { // the second needs the same port and files
		p := open(t, settings)
		stop := start(t, p)
		connect(t, p).Want(want, "EVAL", "return redis.call('INCR', KEYS[1])", "1", "k")
		stop()
	}
	testenv.Eventually(t, "the proxy's goroutines to end", func() bool { return goleak.Find(before) == nil })
}

func TestANewThatFailsGivesEverythingBack(t *testing.T) {
	redis := testenv.StartRedis(t)
	settings := settingsFor(redis.Addr)
	settings.Listen, settings.StateDir = []string{testenv.Loopback(testenv.FreePort(t))}, t.TempDir()
	settings.HTTP = redis.Addr
	if _, err := New(settings, nil); err == nil || !strings.Contains(err.Error(), redis.Addr) {
		t.Fatalf("got %v", err)
	}
	settings.HTTP = ""
	start(t, open(t, settings))
}

func TestImportingTheProxyPublishesNoProfiles(t *testing.T) {
	if _, route := http.DefaultServeMux.Handler(&http.Request{Method: http.MethodGet, URL: &url.URL{Path: "/debug/pprof/"}}); route != "" {
		t.Errorf("the default mux has %s", route)
	}
}

func TestAScriptThatOutlastsTheGracePeriodIsToldWhetherItWrote(t *testing.T) {
	redis := testenv.StartRedis(t)
	p := open(t, settingsFor(redis.Addr))
	start(t, p)
	early, buffered, direct := connect(t, p), connect(t, p), testenv.Dial(t, redis.Addr)
	early.Send("EVAL", "local n = redis.call('PFADD', KEYS[1], 'a') while n do end", "1", "early")
	buffered.Send("EVAL", "local n = redis.call('INCR', KEYS[1]) while n do end", "1", "buffered")
	testenv.Eventually(t, "both to call", func() bool {
		return direct.InfoField("commandstats", "cmdstat_pfadd") != "" && direct.InfoField("commandstats", "cmdstat_get") != ""
	})
	over, cancel := context.WithCancel(t.Context())
	cancel()
	p.server.Shutdown(over)
	for c, want := range map[*testenv.Conn]string{early: "writes may have been applied", buffered: "no write was applied"} {
		if reply := c.Receive(); !strings.Contains(reply.Text(), "shutting down; "+want) {
			t.Errorf("got %s, want %s", reply, want)
		}
	}
	direct.Want(":0\r\n", "EXISTS", "buffered")
}

// remoteListener makes loopback clients seem to come from another host.
type remoteListener struct{ net.Listener }

type remoteConn struct{ *net.TCPConn }

func (l remoteListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return remoteConn{conn.(*net.TCPConn)}, nil
}

func (remoteConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func startForRemoteClients(t *testing.T, settings config.Config) *Proxy {
	p := open(t, settings)
	p.listeners[0] = remoteListener{p.listeners[0]}
	start(t, p)
	return p
}

func wantDenied(t *testing.T, c *testenv.Conn) {
	t.Helper()
	if reply := c.Receive(); !reply.HasCode("DENIED") || !strings.Contains(reply.Text(), "--protected-mode=false") {
		t.Errorf("got %s", reply)
	}
	if reply, err := c.TryReceive(); err == nil {
		t.Errorf("then got %s", reply)
	}
}

func TestProtectedModeRefusesOtherHostsIfNoPasswordIsNeeded(t *testing.T) {
	for name, rules := range map[string][]string{
		"by default":          {"+@all"},
		"when PING is denied": {"-ping"},
	} {
		t.Run(name, func(t *testing.T) {
			redis := testenv.StartRedis(t)
			direct := testenv.Dial(t, redis.Addr)
			direct.Want("+OK\r\n", "ACL", "SETUSER", "gate", "on", ">secret", "+@all", "~*", "&*")
			direct.Want("+OK\r\n", append([]string{"ACL", "SETUSER", "default"}, rules...)...)
			// That luagate itself has a password protects nothing.
			c := connect(t, startForRemoteClients(t, settingsFor("redis://gate:secret@"+redis.Addr)))
			c.Send("SET", "k", "1")
			wantDenied(t, c)
			direct.Want(":0\r\n", "EXISTS", "k")
		})
	}
}

func TestProtectedModeFollowsTheUpstreamsPassword(t *testing.T) {
	redis := testenv.StartRedis(t, "--requirepass", "secret")
	p := startForRemoteClients(t, settingsFor("redis://:secret@"+redis.Addr))
	c := connect(t, p)
	c.Want("-NOAUTH Authentication required.\r\n", "EVAL", "return 1", "0")
	c.Want("+OK\r\n", "AUTH", "secret")
	c.Want(":1\r\n", "EVAL", "return 1", "0")
	c.Want("+OK\r\n", "CONFIG", "SET", "requirepass", "")
	wantDenied(t, connect(t, p))
}

func TestProtectedModeCoversAClientThatCameBeforeTheUpstream(t *testing.T) {
	redis := testenv.StartRedis(t)
	redis.Kill()
	p := startForRemoteClients(t, settingsFor(redis.Addr))
	c := testenv.Dial(t, p.Addr().String())
	if reply := c.Do("GET", "k"); !reply.HasCode("LOADING") {
		t.Fatalf("got %s", reply)
	}
	redis.Restart(t)
	testenv.Eventually(t, "the proxy to serve", p.server.IsReady)
	c.Send("SET", "k", "1")
	wantDenied(t, c)
}

func TestProtectedModeCanBeTurnedOff(t *testing.T) {
	settings := settingsFor(testenv.StartRedis(t).Addr)
	settings.ProtectedMode = false
	connect(t, startForRemoteClients(t, settings)).Want(":1\r\n", "EVAL", "return 1", "0")
}
