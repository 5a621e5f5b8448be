// Package integration tests the built binary from outside, against real servers
// and with real clients.
package integration

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }
