package memory_test

import (
	"errors"
	"testing"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/memory"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(testing.TB) func() store.Store {
		s := memory.New()
		return func() store.Store { return s }
	})
}

func TestFaults(t *testing.T) {
	s, broken := memory.New(), errors.New("broken")
	s.SetCapacity(1000)
	batch := store.Batch{Samples: storetest.Samples(storetest.Span(1, 1, 3), 100)}
	s.Fail(broken)
	if err := s.Commit(&batch); !errors.Is(err, broken) || s.Len() != 0 {
		t.Fatalf("a failing Commit returned %v and stored %d samples", err, s.Len())
	}
	s.Fail(nil)
	batch.Removed = []store.Span{storetest.Span(1, 1, 1)}
	storetest.Commit(t, s, batch)
	if s.Len() != 2 || s.Room() != 800 {
		t.Errorf("%d samples leave room for %d bytes, want 2 and 800", s.Len(), s.Room())
	}
}
