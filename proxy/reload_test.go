package proxy

import (
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"testing"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/system/secret"
	"github.com/luagate/luagate/internal/testenv"
)

func TestReloadKeepsAnotherUpstreamsPasswordFromThePresentOne(t *testing.T) {
	settings := settingsFor(testenv.StartRedis(t).Addr)
	p := open(t, settings)
	start(t, p)
	c := connect(t, p)
	settings.Upstream, settings.UpstreamPassword, settings.ScriptCache = "127.0.0.1:1", "for the next", 1
	for range 2 { // it is still to be done the second time
		if names, err := p.Reload(settings); err != nil || !slices.Equal(names, []string{"upstream", "upstream-password"}) {
			t.Errorf("got %q, %v", names, err)
		}
	}
	if secret.StoreOf(&p.keys.Upstream).Password() != "" {
		t.Error("the present upstream would get the password")
	}
	if reply := c.Do("SCRIPT", "LOAD", "return 1"); !reply.HasCode("OOM") {
		t.Errorf("the cache's limit is as it was: %s", reply)
	}
}

func TestAPasswordFromAPipeOutlastsNewConnectionsAndReloads(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	fmt.Fprintln(writer, "token")
	writer.Close()
	settings := settingsFor(testenv.StartRedis(t, "--requirepass", "token").Addr)
	settings.UpstreamPasswordFile = fmt.Sprint("/dev/fd/", reader.Fd())
	p := open(t, settings)
	if names, err := p.Reload(settings); names != nil || err != nil {
		t.Errorf("got %q, %v", names, err)
	}
	start(t, p)
	connect(t, p).Want("+OK\r\n", "AUTH", "token")
}

func TestEverySettingIsNamedAsTheManualNamesIt(t *testing.T) {
	manual, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for field := range reflect.TypeFor[config.Config]().Fields() {
		if name := flagName(field); !regexp.MustCompile("\\| `--" + name + "[ `]").Match(manual) {
			t.Errorf("%s is called %s", field.Name, name)
		}
	}
}
