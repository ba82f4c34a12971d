// Package when has min and max for times, which the built-in functions do not take.
package when

import "time"

// Earlier returns the earlier of two times. The zero time is before any other.
func Earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
