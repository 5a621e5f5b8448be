// Package human words figures for people who glance at them.
package human

import "time"

// Duration keeps three digits or so.
func Duration(d time.Duration) string {
	unit := time.Microsecond
	for unit < time.Second && d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit).String()
}
