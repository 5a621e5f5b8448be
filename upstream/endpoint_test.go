package upstream

import (
	"fmt"
	"strings"
	"testing"
)

func TestParseURL(t *testing.T) {
	for url, want := range map[string]string{
		"localhost:7000":                      "tcp localhost:7000 false  ",
		"[::1]:7000":                          "tcp [::1]:7000 false  ",
		"redis://host":                        "tcp host:6379 false  ",
		"redis://:p%40ss@host:1/0":            "tcp host:1 false  p@ss",
		"rediss://app:secret@host:1":          "tcp host:1 true app secret",
		"unix://:secret@/run/redis.sock":      "unix /run/redis.sock false  secret",
		"redis+sentinel://:secret@a:1,b:2/db": "tcp  false  secret",
	} {
		e, err := parseURL(url)
		got := fmt.Sprintf("%s %s %v %s %s", e.Network, e.Address, e.TLS != nil, e.Credentials.User, e.Credentials.Password)
		if err != nil || got != want {
			t.Errorf("%s: got %q, %v", url, got, err)
		}
	}
}

func TestURLErrorsNameTheCauseAndNoPassword(t *testing.T) {
	for url, want := range map[string]string{
		":secret@host":                 "no port",
		"http://:secret@host:1":        "unknown scheme",
		"redis://:secret@host:1/3":     "database 3",
		"redis://:secret%zz@host:1":    "malformed",
		"redis://:secret#x@host:1":     "malformed",
		"unix://relative.sock":         "malformed",
		"redis+sentinel://:secret@a:1": "Sentinel URL",
	} {
		if _, err := parseURL(url); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", url, err)
		}
	}
}
