package upstream

import (
	"slices"
	"strings"
	"testing"
)

func TestASentinelURLHasTwoSetsOfCredentials(t *testing.T) {
	endpoint, err := parseURL("rediss+sentinel://app:a%2Fb@one:1,[::1]:2/main?sentinel_user=watcher&sentinel_password=c%26d")
	if err != nil {
		t.Fatal(err)
	}
	s := endpoint.Sentinel
	if endpoint.Credentials != (Credentials{"app", "a/b", true}) || s.credentials.User != "watcher" || s.credentials.Password != "c&d" ||
		s.name != "main" || !slices.Equal(s.addresses, []string{"one:1", "[::1]:2"}) || endpoint.TLS == nil {
		t.Errorf("got %#v with %#v", endpoint, s)
	}
}

func TestABadSentinelURLIsRefusedWithoutItsPassword(t *testing.T) {
	for _, rest := range []string{
		"one:1", "one/main", "one:port/main", "one:1,/main", "one:1/main/0",
		"app:secret/secret@one:1/main", "app:123/secret@one:1",
		"one:1/main?password=secret", "one:1/main?sentinel_password=secret%zz", "one:1/main?sentinel_password=secret#more",
	} {
		if _, err := parseURL("redis+sentinel://" + rest); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", rest, err)
		}
	}
}
