package layout_test

import (
	"slices"
	"testing"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/required/store/internal/storetest"
)

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	want := storetest.Sample(7, 21, 50) // with an instance and inline QoS
	encoded := layout.AppendSample(nil, &want)
	var got store.Sample
	if _, err := layout.ParseSample(&got, 8, encoded); err == nil {
		t.Error("a sample passes for one of another stream")
	}
	for bit := range 8 * len(encoded) {
		encoded[bit/8] ^= 1 << (bit % 8)
		if _, err := layout.ParseSample(&got, 7, encoded); err == nil {
			t.Errorf("bit %d goes unnoticed", bit)
		}
		encoded[bit/8] ^= 1 << (bit % 8)
	}
}

func FuzzSample(f *testing.F) {
	for _, sample := range storetest.Samples(storetest.Span(1, 20, 21), 10) {
		f.Add(layout.AppendSample(nil, &sample))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var sample, again store.Sample
		if _, err := layout.ParseSample(&sample, 1, b); err != nil {
			return
		}
		encoded := layout.AppendSample(nil, &sample)
		_, err := layout.ParseSample(&again, 1, encoded)
		if err != nil || !storetest.Same(sample, again) || len(encoded) != layout.SampleSize(&sample) {
			t.Errorf("%+v comes back as %+v: %v", sample, again, err)
		}
	})
}

func FuzzEntries(f *testing.F) {
	f.Add(layout.AppendEntries(nil, []store.Entry{storetest.Sample(1, 20, 10).Entry, storetest.Sample(1, 21, 0).Entry}))
	f.Fuzz(func(t *testing.T, b []byte) {
		entries, err := layout.ParseEntries(nil, 1, b)
		if err != nil {
			return
		}
		if again, err := layout.ParseEntries(nil, 1, layout.AppendEntries(nil, entries)); err != nil || !slices.Equal(entries, again) {
			t.Errorf("%+v come back as %+v: %v", entries, again, err)
		}
	})
}
