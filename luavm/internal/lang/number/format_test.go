package number

import (
	"math"
	"testing"
)

func TestFormatPrintsAsGlibc(t *testing.T) {
	for _, c := range []struct {
		f            float64
		short, exact string
	}{
		{0, "0", "0"},
		{math.Copysign(0, -1), "-0", "-0"},
		{-42, "-42", "-42"},
		{0.1, "0.1", "0.10000000000000001"},
		{200.0 / 3, "66.666666666667", "66.666666666666671"},
		{99999999999999, "99999999999999", "99999999999999"},
		{99999999999999.5, "1e+14", "99999999999999.5"},
		{1e14, "1e+14", "100000000000000"},
		{1 << 53, "9.007199254741e+15", "9007199254740992"},
		{1e17, "1e+17", "1e+17"},
		{0.0001, "0.0001", "0.0001"},
		{0.00001, "1e-05", "1.0000000000000001e-05"},
		{5e-324, "4.9406564584125e-324", "4.9406564584124654e-324"},
		{math.Inf(1), "inf", "inf"},
		{math.Inf(-1), "-inf", "-inf"},
		{positiveNaN, "nan", "nan"},
		{invalidNaN, "-nan", "-nan"},
	} {
		if short, exact := Format(c.f), Format17(c.f); short != c.short || exact != c.exact {
			t.Errorf("%v prints as %s and %s, want %s and %s", c.f, short, exact, c.short, c.exact)
		}
	}
}

func BenchmarkAppendInteger(b *testing.B) {
	var buf [32]byte
	for b.Loop() {
		Append(buf[:0], 1712345678901)
	}
}
