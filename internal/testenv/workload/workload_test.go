package workload

import (
	"slices"
	"testing"
)

func TestCommandsFollowFromTheSeed(t *testing.T) {
	first, again, other := New(1), New(1), New(2)
	differs := false
	for range 2000 {
		words := first.Next()
		if repeated := again.Next(); !slices.Equal(words, repeated) {
			t.Fatalf("one seed gave %q and %q", words, repeated)
		}
		differs = differs || !slices.Equal(words, other.Next())
	}
	if !differs {
		t.Error("two seeds gave the same commands")
	}
}
