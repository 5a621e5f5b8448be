package luagen_test

import (
	"testing"

	"github.com/luagate/luagate/luavm/internal/testkit/luagen"
)

func TestProgramDependsOnItsSeedAlone(t *testing.T) {
	first, other, again := luagen.Program(1), luagen.Program(2), luagen.Program(1)
	if first != again || first == other {
		t.Errorf("seed 1 repeats: %v; seed 2 differs: %v", first == again, first != other)
	}
}
