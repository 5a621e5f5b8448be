//go:build clients

package clients

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// The drivers judge the results themselves.
func TestLibrariesGetRightResultsWithNoEarlyWrite(t *testing.T) {
	for driver, hot := range map[string][]string{
		"bull.js":       {"addJob", "moveToActive", "moveToFinished", "moveToDelayed", "updateDelaySet", "retryJob", "extendLock", "removeJob"},
		"bottleneck.js": {"init", "submit", "register", "free", "heartbeat", "increment_reservoir"},
		"flexible.js":   {"consume"},
	} {
		t.Run(driver, func(t *testing.T) {
			gate, _ := testenv.StartPair(t)
			run[struct{}](t, gate, driver, "check")
			wantEachRunInOneCommit(t, gate, driver, hot...)
		})
	}
}
