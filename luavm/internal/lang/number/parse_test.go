package number

import (
	"math"
	"strings"
	"testing"
)

func TestParseAcceptsWhatStrtodDoes(t *testing.T) {
	for text, want := range map[string]float64{
		"010":                  10,
		"-0":                   math.Copysign(0, -1),
		"+.5":                  0.5,
		"6.":                   6,
		"1E+3":                 1000,
		"\f\v 12\r\n":          12,
		"12\x00junk":           12,
		"-0x10":                -16,
		"0x1.8":                1.5,
		"0X.8P3":               4,
		"9007199254740993":     1 << 53,
		"18446744073709551616": 1 << 64,
		"1e400":                math.Inf(1),
		"1e-400":               0,
		"-INFINITY":            math.Inf(-1),
		"NaN":                  positiveNaN,
		"-nan(word)":           invalidNaN,
		"nan(0x12)":            math.Float64frombits(quietNaNBits | 0x12),
	} {
		if got, ok := Parse(text); !ok || math.Float64bits(got) != math.Float64bits(want) {
			t.Errorf("Parse(%q) = %v, %v, want %v", text, got, ok, want)
		}
	}
}

func TestParseReadsVeryLongNumerals(t *testing.T) {
	zeros := strings.Repeat("0", 200_000)
	for text, want := range map[string]float64{
		"1" + zeros + "e-200000":                 1,
		"0." + zeros + "25e200001":               2.5,
		"0x1" + zeros + "p-800000":               1,
		"9007199254740993" + zeros + "1e-200001": 1<<53 + 2,
		zeros + "e" + strings.Repeat("9", 30):    0,
	} {
		if got, ok := Parse(text); !ok || got != want {
			t.Errorf("Parse(%.20q...) = %v, %v, want %v", text, got, ok, want)
		}
	}
}

func TestParseRejectsAllElse(t *testing.T) {
	for _, text := range []string{
		"", " ", ".", "-", "- 1", "--1", "1e", "1e+", "1 2", "12ms", "0x", "0x.", "0x1p", "1_000", "0x_1",
		"0b11", "infi", "nan(", "nan(-)", "\x001",
	} {
		if got, ok := Parse(text); ok {
			t.Errorf("Parse(%q) = %v, want a refusal", text, got)
		}
	}
}

func TestParsePrefixStopsBeforeAnIncompletePart(t *testing.T) {
	for text, want := range map[string]int{"1e+]": 1, "0x,": 1, "0x1p-": 3, "infin": 3, "nan(1": 3, "-1.5.2": 4, "-x": 0} {
		if _, got := ParsePrefix(text); got != want {
			t.Errorf("ParsePrefix(%q) took %d bytes, want %d", text, got, want)
		}
	}
}
