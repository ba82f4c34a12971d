package storetest

import (
	"math"
	"slices"
	"sync"
	"testing"

	"ackd/required/store"
	"ackd/required/store/memory"
	"ackd/rtps"
)

// Place makes an empty place for a store, and returns the function that opens
// the store there. The suite closes what it opens.
type Place func(t testing.TB) (open func() store.Store)

// subject is a store under test, which has been loaded as a daemon would.
type subject struct {
	store.Store
	t    testing.TB
	open func() store.Store
}

func newSubject(t testing.TB, place Place) *subject {
	s := &subject{t: t, open: place(t)}
	s.start()
	t.Cleanup(s.stop)
	return s
}

func (s *subject) start() Contents {
	s.Store = s.open()
	return Dump(s.t, s.Store)
}

func (s *subject) stop() {
	if err := s.Close(); err != nil {
		s.t.Errorf("Close: %v", err)
	}
}

func (s *subject) restart() Contents {
	s.stop()
	return s.start()
}

// Run tests the contract of [store.Store].
func Run(t *testing.T, place Place) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, *subject)
	}{
		{"samples survive a restart whole", samplesSurvive},
		{"the last record wins", lastRecordWins},
		{"spans are read in their order", spansInOrder},
		{"a batch may be committed again", batchAgain},
		{"a long run is removed", longRunRemoved},
		{"no memory is shared with the caller", nothingShared},
		{"reads run beside commits", readsBesideCommits},
		{"random batches agree with the model", agreesWithModel},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, newSubject(t, place)) })
	}
}

func samplesSurvive(t *testing.T, s *subject) {
	want := slices.Concat(
		Samples(Span(1, 1, 300), 100),
		[]store.Sample{Sample(1, 301, 0), Sample(1, 302, 5<<20), Sample(1, 303, 60_000)},
		Samples(Span(2, 1<<32-2, 1<<32+2), 10),
		Samples(Span(math.MaxUint64, rtps.MaxSequenceNumber-1, rtps.MaxSequenceNumber), 10),
	)
	if s.Room() <= 0 {
		t.Error("an empty store has no room")
	}
	Commit(t, s, store.Batch{})
	Commit(t, s, store.Batch{Samples: want})
	got := s.restart()
	Expect(t, got.Samples, want)
	if !slices.EqualFunc(got.Entries, want, func(e store.Entry, s store.Sample) bool { return e == s.Entry }) {
		t.Error("the entries of Load are not those of the samples")
	}
}

func lastRecordWins(t *testing.T, s *subject) {
	large := Sample(1, 1, 3<<20).Payload
	Commit(t, s, store.Batch{Records: []store.Record{
		{Key: "a/b", Value: []byte("old")}, {Key: "gone", Value: []byte("x")}, {Key: "a", Value: []byte{}},
	}})
	Commit(t, s, store.Batch{Records: []store.Record{
		{Key: "a/b"}, {Key: "a/b", Value: []byte("new")}, {Key: "gone"}, {Key: "never-there"}, {Key: "large", Value: large},
	}})
	want := Contents{Records: []store.Record{
		{Key: "a", Value: []byte{}}, {Key: "a/b", Value: []byte("new")}, {Key: "large", Value: large},
	}}
	if how := s.restart().Differs(want); how != "" {
		t.Error(how)
	}
}

func spansInOrder(t *testing.T, s *subject) {
	Commit(t, s, store.Batch{Samples: slices.Concat(Samples(Span(1, 1, 10), 20), Samples(Span(2, 5, 8), 20))})
	Commit(t, s, store.Batch{Removed: []store.Span{Span(1, 3, 3)}})
	got := Read(t, s, Span(2, 0, math.MaxInt64), Span(1, 9, 20), Span(3, 1, 5), Span(1, 6, 5), Span(1, 2, 4))
	Expect(t, got, slices.Concat(
		Samples(Span(2, 5, 8), 20), Samples(Span(1, 9, 10), 20), Samples(Span(1, 2, 2), 20), Samples(Span(1, 4, 4), 20),
	))
}

func batchAgain(t *testing.T, s *subject) {
	batch := store.Batch{Samples: Samples(Span(1, 1, 200), 50), Removed: []store.Span{Span(1, 1, 20)}}
	Commit(t, s, batch)
	Commit(t, s, batch)
	s.restart()
	Commit(t, s, store.Batch{Samples: Samples(Span(1, 150, 250), 50)})
	Expect(t, s.restart().Samples, Samples(Span(1, 21, 250), 50))
}

func longRunRemoved(t *testing.T, s *subject) {
	Commit(t, s, store.Batch{Samples: slices.Concat(Samples(Span(1, 1, 12_000), 8), Samples(Span(2, 1, 5), 8))})
	Commit(t, s, store.Batch{Removed: []store.Span{Span(1, 3, 11_990)}})
	Expect(t, s.restart().Samples,
		slices.Concat(Samples(Span(1, 1, 2), 8), Samples(Span(1, 11_991, 12_000), 8), Samples(Span(2, 1, 5), 8)))
	Commit(t, s, store.Batch{Removed: []store.Span{Span(1, 1, math.MaxInt64)}})
	Expect(t, s.restart().Samples, Samples(Span(2, 1, 5), 8))
}

func nothingShared(t *testing.T, s *subject) {
	span := Span(1, 1, 20)
	committed := Samples(span, 50)
	Commit(t, s, store.Batch{Samples: committed})
	for _, sample := range slices.Concat(committed, Read(t, s, span)) {
		clear(sample.Payload)
	}
	got := Read(t, s, span)
	for _, sample := range got {
		_ = append(sample.Payload, make([]byte, 100)...) // must not reach the next sample
	}
	Expect(t, got, Samples(span, 50))
}

func readsBesideCommits(t *testing.T, s *subject) {
	const rounds, step = 40, 25
	committed := make(chan store.Span, rounds)
	var reader sync.WaitGroup
	defer reader.Wait()
	defer close(committed)
	reader.Go(func() {
		for span := range committed {
			got, err := s.Read([]store.Span{span})
			if how := differ(got, Samples(span, 500)); err != nil || how != "" {
				t.Errorf("Read of %v: %s (error %v)", span, how, err)
			}
		}
	})
	for i := range rtps.SequenceNumber(rounds) {
		first := i*step + 1
		Commit(t, s, store.Batch{
			Samples: Samples(Span(1, first, first+step-1), 500),
			Removed: []store.Span{Span(1, first-step, first-3)}, // thins the chunk that is being read
		})
		committed <- Span(1, first+step-2, first+step-1)
	}
}

func agreesWithModel(t *testing.T, s *subject) {
	model, workload := memory.New(), NewWorkload(1)
	for i := range Sized(300, 60) {
		batch := workload.Next()
		Commit(t, model, batch)
		Commit(t, s, batch)
		spans := []store.Span{workload.Span(), workload.Span()}
		Expect(t, Read(t, s, spans...), Read(t, model, spans...))
		if i%60 == 59 {
			if how := s.restart().Differs(Dump(t, model)); how != "" {
				t.Fatalf("after batch %d: %s", i, how)
			}
		}
	}
}
