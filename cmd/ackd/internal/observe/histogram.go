package observe

import (
	"math"
	"time"
)

// The buckets of a histogram are the top bits of a float32: its exponent, and
// four bits of its fraction. The middle of a bucket is within 3.2% of its values.
const bucketShift = 23 - 4

// A histogram counts durations. It has room only for the span of those it has seen.
type histogram struct {
	lowest int // the bucket of counts[0]
	counts []float64
}

func (h *histogram) add(d time.Duration, n int64) {
	bucket := int(math.Float32bits(float32(d)) >> bucketShift)
	switch {
	case len(h.counts) == 0:
		h.lowest = bucket
	case bucket < h.lowest:
		h.counts, h.lowest = append(make([]float64, h.lowest-bucket), h.counts...), bucket
	}
	for bucket-h.lowest >= len(h.counts) {
		h.counts = append(h.counts, 0)
	}
	h.counts[bucket-h.lowest] += float64(n)
}

// quantile returns the duration, in seconds, that a share q of all do not exceed.
func (h *histogram) quantile(q float64) float64 {
	var total, sum float64
	for _, n := range h.counts {
		total += n
	}
	for i, n := range h.counts {
		if sum += n; sum >= q*total {
			middle := uint32(h.lowest+i)<<bucketShift | 1<<(bucketShift-1)
			return time.Duration(math.Float32frombits(middle)).Seconds()
		}
	}
	return 0
}
