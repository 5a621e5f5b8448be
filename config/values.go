package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/system/setting"
)

// Size is a number of bytes.
type Size int64

// The units are Redis's: a k is 1000 bytes, and a kb 1024.
var sizeUnits = map[string]float64{
	"": 1, "b": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"kb": 1 << 10, "mb": 1 << 20, "gb": 1 << 30, "tb": 1 << 40,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// UnmarshalText reads a size such as 1000, 64mb, 64 MB or 1.5gb.
func (s *Size) UnmarshalText(text []byte) error {
	lowered := strings.ToLower(strings.TrimSpace(string(text)))
	digits := strings.TrimRight(lowered, "kmgtib ")
	n, err := strconv.ParseFloat(digits, 64)
	unit, known := sizeUnits[strings.TrimSpace(lowered[len(digits):])]
	if err != nil || !known || strings.Trim(digits, "0123456789.") != "" || n*unit >= math.MaxInt64 {
		return fmt.Errorf("%s is not a size such as 64mb", setting.Quote(string(text)))
	}
	*s = Size(n * unit)
	return nil
}

// Duration is a length of time.
type Duration time.Duration

// UnmarshalText reads a time such as 5s or 250ms. A bare number is in milliseconds, as in Redis.
func (d *Duration) UnmarshalText(text []byte) error {
	spelled := strings.ReplaceAll(strings.ToLower(string(text)), " ", "")
	if _, err := strconv.ParseUint(spelled, 10, 64); err == nil {
		spelled += "ms"
	}
	parsed, err := time.ParseDuration(spelled)
	if err != nil || parsed < 0 {
		return fmt.Errorf("%s is not a time such as 5s or 250ms", setting.Quote(string(text)))
	}
	*d = Duration(parsed)
	return nil
}

// Secret is text that printing does not show.
type Secret string

func (Secret) String() string { return setting.Hidden }

// GoString hides the text from %#v too.
func (Secret) GoString() string { return setting.Hidden }
