package daemon

import (
	"sync"
	"sync/atomic"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// A sharedTracker is the tracker as the engine uses it. It has a lock of its own, so that
// other programs' traffic does not hold up the engine. Whoever needs both takes the engine's first.
type sharedTracker struct {
	watching atomic.Bool

	mu      sync.Mutex
	tracker *ack.Tracker
}

func (s *sharedTracker) Watching() bool { return s.watching.Load() }

func (s *sharedTracker) Verdict(writer, reader rtps.GUID, window ack.Range) ack.Verdict {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tracker.Verdict(writer, reader, window)
}

func (s *sharedTracker) AddParticipant(now time.Time, data rtps.ParticipantData) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tracker.AddParticipant(now, data)
}

func (s *sharedTracker) AddEndpoint(now time.Time, data rtps.EndpointData) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tracker.AddEndpoint(now, data)
}

func (s *sharedTracker) AddNodes(payload []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.tracker.Nodes().Update(payload) // the engine has parsed it
}

func (s *sharedTracker) Remove(now time.Time, entity rtps.GUID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tracker.Remove(now, entity)
}

func (s *sharedTracker) ignore(prefix rtps.GUIDPrefix) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tracker.Ignore(prefix)
}
