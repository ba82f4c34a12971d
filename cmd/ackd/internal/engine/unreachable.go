package engine

import (
	"time"

	"ackd/rtps"
	"ackd/transport"
)

var _ transport.UnreachableHandler = discovery{}

// Unreachable lets the report name a participant that cannot be a peer, also with no
// tap. Nothing will tell when it leaves, so it leaves when its lease ends, unless it
// announces itself again.
func (e discovery) Unreachable(now time.Time, data rtps.ParticipantData) {
	const longest = 10 * time.Minute // a lease may be infinite
	e.config.Tracker.AddParticipant(now, data)
	e.config.Tracker.Remove(now.Add(min(data.Lease, longest)), rtps.GUID{Prefix: data.Prefix, Entity: rtps.EntityParticipant})
}
