package top

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestTheScriptThatIsBusyNowComesFirst(t *testing.T) {
	before := &reading{time.Unix(0, 0), []script{{sha: "old", runs: 900, time: 9 * time.Second}, {sha: "restart", runs: 50, time: time.Second}}}
	now := &reading{time.Unix(2, 0), []script{
		{sha: "old", runs: 900, time: 9 * time.Second}, {sha: "restart", runs: 4, time: time.Second / 4}, {sha: "new", runs: 60, time: 3 * time.Second / 4},
	}}
	var got []string
	for _, line := range table(now, before)[1:] {
		got = append(got, strings.Join(strings.Fields(line)[:5], " "))
	}
	if want := []string{"new - 75% 30 60", "restart - 25% 2 4", "old - 0% 0 900"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
