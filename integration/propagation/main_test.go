// Package propagation tests the determinism rules, the journal and mirrors through the built binary.
package propagation

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }
