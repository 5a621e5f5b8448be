package dialect

import "testing"

func TestOnlyRedisAndItsForksAreFollowed(t *testing.T) {
	for server, want := range map[[2]string]*Dialect{
		{"", ""}: Redis70, {"", "6.2.14"}: Redis70, {"", "7.0.15"}: Redis70, {"", "7.2.0"}: Redis72, {"", "7.4.1"}: Redis74,
		{"", "8.2.0"}: Redis74, {"redict", "7.2.4"}: Redict, {"valkey", "7.2.4"}: Valkey8, {"dragonfly", "7.4.0"}: Redis70,
	} {
		if got := Of(server[0], server[1]); got != want {
			t.Errorf("%q: got %s, want %s", server, got.Name, want.Name)
		}
	}
}
