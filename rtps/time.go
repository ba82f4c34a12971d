package rtps

import (
	"math"
	"time"
)

// A Time is a timestamp as on the wire: seconds since 1970 in the high 32 bits,
// and a binary fraction of a second in the low 32. Valid times compare with <.
type Time uint64

// TimeInvalid stands for the absence of a timestamp.
const TimeInvalid Time = math.MaxUint64

// TimeOf converts t. It returns [TimeInvalid] outside the years 1970 to 2106,
// and so for the zero [time.Time].
func TimeOf(t time.Time) Time {
	seconds := t.Unix()
	if seconds < 0 || seconds >= math.MaxUint32 {
		return TimeInvalid
	}
	return Time(seconds)<<32 | Time(fractionOf(time.Duration(t.Nanosecond())))
}

// Valid reports whether t is a timestamp at all.
func (t Time) Valid() bool { return t != TimeInvalid }

// Time converts t, and returns the zero [time.Time] for [TimeInvalid].
func (t Time) Time() time.Time {
	if !t.Valid() {
		return time.Time{}
	}
	return time.Unix(int64(t>>32), int64(durationOf(uint32(t)))).UTC()
}

// Infinite is the duration that never ends. Adding to it overflows.
const Infinite time.Duration = math.MaxInt64

// fractionOf converts less than a second. It rounds up, so that nanoseconds
// survive the trip whether the receiver rounds down or to the nearest.
func fractionOf(d time.Duration) uint32 {
	return uint32((d<<32 + time.Second - 1) / time.Second)
}

func durationOf(fraction uint32) time.Duration {
	return (time.Duration(fraction)*time.Second + 1<<31) >> 32
}

func (c *cursor) timestamp() Time {
	seconds := c.u32()
	return Time(seconds)<<32 | Time(c.u32())
}

// duration takes the largest count of seconds for infinity whatever the
// fraction, since vendors differ on that.
func (v *value) duration() time.Duration {
	seconds, fraction := v.u32(), v.u32()
	switch {
	case seconds >= math.MaxInt32:
		return Infinite
	case v.nanoseconds:
		return time.Duration(seconds)*time.Second + time.Duration(fraction)
	}
	return time.Duration(seconds)*time.Second + durationOf(fraction)
}

type durationAppender func(b []byte, d time.Duration) []byte

func appendNanosecondDuration(b []byte, d time.Duration) []byte {
	if d/time.Second >= math.MaxInt32 || d < 0 {
		return appendDuration(b, d)
	}
	return le.AppendUint32(le.AppendUint32(b, uint32(d/time.Second)), uint32(d%time.Second))
}

func appendDuration(b []byte, d time.Duration) []byte {
	if d/time.Second >= math.MaxInt32 {
		return le.AppendUint32(le.AppendUint32(b, math.MaxInt32), math.MaxUint32)
	}
	d = max(d, 0)
	return le.AppendUint32(le.AppendUint32(b, uint32(d/time.Second)), fractionOf(d%time.Second))
}
