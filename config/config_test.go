package config_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/config"
)

func TestSizesHaveRedisUnits(t *testing.T) {
	for text, want := range map[string]config.Size{
		"0": 0, "1000": 1000, "5b": 5, "1k": 1000, "1kb": 1024, "64mb": 64 << 20, "64MB": 64 << 20, "64 MiB": 64 << 20,
		"64m": 64e6, "1.5gb": 3 << 29, "2tb": 2 << 40,
	} {
		var got config.Size
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q gave %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "mb", "-1", "1,000", "1e3", "0x10", "inf", "1.2.3", "64 bm", "1pb", "9999999tb"} {
		if size := new(config.Size); size.UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was taken for %d", text, *size)
		}
	}
}

func TestABareDurationIsInMilliseconds(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "5000": 5 * time.Second, "5s": 5 * time.Second, "250 MS": 250 * time.Millisecond, "1m30s": 90 * time.Second,
	} {
		var got config.Duration
		if err := got.UnmarshalText([]byte(text)); err != nil || time.Duration(got) != want {
			t.Errorf("%q gave %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "-1s", "1.5", "1d", "99999999999999999"} {
		if duration := new(config.Duration); duration.UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was taken for %v", text, *duration)
		}
	}
}

func TestPrintingHidesASecret(t *testing.T) {
	c := config.Config{UpstreamPassword: "hunter2"}
	if printed := fmt.Sprintf("%v %+v %#v %q", c, c, c, c.UpstreamPassword); strings.Contains(printed, "hunter2") {
		t.Error(printed)
	}
}

func TestValidateNamesTheWrongSetting(t *testing.T) {
	if err := config.Default().Validate(); err != nil {
		t.Fatal(err)
	}
	for want, spoil := range map[string]func(*config.Config){
		`--listen is "6380"`:                   func(c *config.Config) { c.Listen = []string{"6380"} },
		`--listen is "unix://"`:                func(c *config.Config) { c.Listen = []string{"unix://"} },
		`--http is ":65536"`:                   func(c *config.Config) { c.HTTP = ":65536" },
		`--upstream is wrong`:                  func(c *config.Config) { c.Upstream = "db" },
		`--mirror is the upstream itself`:      func(c *config.Config) { c.Upstream, c.Mirror = "db:1", []string{"db:1"} },
		`--cluster-map is "a:1"`:               func(c *config.Config) { c.ClusterMap = []string{"a:1"} },
		`--script-memory must be more than 0`:  func(c *config.Config) { c.ScriptMemory = 0 },
		`--upstream-password needs --upstream`: func(c *config.Config) { c.UpstreamPassword = "p" },
		`--upstream-password-file cannot be`:   func(c *config.Config) { c.UpstreamPassword, c.UpstreamPasswordFile = "p", "f" },
		`--tls-cert needs --tls-key`:           func(c *config.Config) { c.TLSCert = "f" },
		`--tls-key needs --tls-cert`:           func(c *config.Config) { c.TLSKey = "f" },
		`--tls-client-ca needs --tls-cert`:     func(c *config.Config) { c.TLSClientCA = "f" },
		`--upstream-tls-ca needs a rediss://`:  func(c *config.Config) { c.Upstream, c.UpstreamTLSCA = "redis://db:1", "f" },
	} {
		c := config.Default()
		spoil(&c)
		if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s...", err, want)
		}
	}
}
