// Package human words figures and texts for people who glance at them.
package human

import (
	"strings"
	"time"
	"unicode"
)

// Duration keeps three digits or so.
func Duration(d time.Duration) string {
	unit := time.Microsecond
	for unit < time.Second && d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit).String()
}

// Printable puts blanks for whatever could break a line or steer a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}
