package simulation

import (
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/engine"
	"ackd/rtps"
)

// tapTracker is an [engine.Tracker] that the simulated tap can feed.
type tapTracker interface {
	engine.Tracker
	Observe(*ack.Packet)
	Ignore(rtps.GUIDPrefix)
}

// telling passes on which endpoints the daemon has lost.
type telling struct {
	tapTracker
	lost func(rtps.GUID)
}

func (t telling) Remove(now time.Time, entity rtps.GUID) {
	t.tapTracker.Remove(now, entity)
	t.lost(entity)
}

// tapless is that of a daemon with no privileges.
type tapless struct{}

func (tapless) Watching() bool                                      { return false }
func (tapless) Verdict(rtps.GUID, rtps.GUID, ack.Range) ack.Verdict { return ack.Verdict{} }
func (tapless) AddParticipant(time.Time, rtps.ParticipantData)      {}
func (tapless) AddEndpoint(time.Time, rtps.EndpointData)            {}
func (tapless) AddNodes([]byte)                                     {}
func (tapless) Remove(time.Time, rtps.GUID)                         {}
func (tapless) Observe(*ack.Packet)                                 {}
func (tapless) Ignore(rtps.GUIDPrefix)                              {}

// careful is the daemon's real tracker.
type careful struct{ *ack.Tracker }

func newCareful() tapTracker { return careful{ack.NewTracker()} }

func (careful) Watching() bool  { return true }
func (careful) AddNodes([]byte) {}

// credulous takes all below the base of an ACKNACK for received.
type credulous struct{ careful }

func newCredulous() tapTracker { return credulous{careful{ack.NewTracker()}} }

func (c credulous) Verdict(writer, reader rtps.GUID, window ack.Range) ack.Verdict {
	verdict := c.Tracker.Verdict(writer, reader, window)
	for _, w := range c.Writers() {
		for _, pair := range w.Pairs {
			if w.GUID == writer && pair.Reader.GUID == reader {
				verdict.Received = ack.SetOf(ack.Range{First: 1, Last: pair.Acknowledged}).Within(window)
			}
		}
	}
	return verdict
}
