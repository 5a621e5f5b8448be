// Package commits tests that a script's writes reach the upstream in one commit, in few round trips, and with no result changed.
package commits

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }
