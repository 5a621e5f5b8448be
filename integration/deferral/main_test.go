// Package deferral tests that sending calls together saves round trips and changes no result.
package deferral

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }
