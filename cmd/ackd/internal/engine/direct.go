package engine

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/when"
	"ackd/required"
	"ackd/rtps"
)

// This file gathers what the ledger needs to judge a reader on the direct path.

const (
	// tapLag is how long after a writer has left the tap may still be telling of it.
	tapLag = time.Second
	// discoveryTime is how long a new daemon takes to find those who were there before it.
	discoveryTime = 5 * time.Second
	// streamPause is how long after a sample direct readers are still asked often.
	streamPause = time.Second
	// assumedBurst is half of ROS 2's default depth, for a reader that announces none.
	assumedBurst = 5
)

var noSamples = ack.Range{First: 1}

// expectSamples notes that a sample has come. After a pause, it has the direct readers
// sent HEARTBEATs at once and then often. Their answers are the evidence that the link
// was up when the samples went by.
func (pub *publication) expectSamples(now time.Time) {
	paused := !pub.streams(now)
	if pub.sampled = now; !paused {
		return
	}
	for _, s := range pub.topic.subscriptions {
		if s.watchful = s.direct; s.direct {
			for _, r := range s.recipients {
				r.delivery.session.Ask(now)
			}
		}
	}
}

func (pub *publication) streams(now time.Time) bool { return now.Sub(pub.sampled) < streamPause }

// judge settles what a direct reader has got from the writers themselves.
func (s *subscription) judge(now time.Time) {
	t := s.topic
	if s.reader == nil {
		return
	}
	if s.direct {
		s.reader.Judge(now, func(writer rtps.GUID, window ack.Range) required.Sight {
			return s.sight(now, t.publicationNamed(writer), window)
		})
	}
	streams := func(pub *publication) bool { return pub.streams(now) }
	if s.watchful = s.direct && (slices.ContainsFunc(t.publications, streams) || s.reader.Undecided()); s.watchful {
		t.engine.noteActivity(now)
	}
	if s.otherTypes {
		s.judgeTypes(now)
	}
}

// sight returns what is known of the reader and one writer, for the samples in a
// window.
func (s *subscription) sight(now time.Time, pub *publication, window ack.Range) required.Sight {
	if pub == nil || !pub.left.IsZero() && pub.left.Before(s.found) || s.pathFrom(pub.class) == required.Brokered {
		return required.Sight{}
	}
	e, writer := s.topic.engine, pub.remote
	sight := required.Sight{
		Since: when.Later(pub.found, s.found), Observable: s.hiddenFrom(pub) == "" && !writer.Relapsing(),
		Gone:       !pub.left.IsZero() && now.Sub(pub.left) > tapLag,
		History:    writer.Data.QoS.Durability == rtps.TransientLocal && s.durable(),
		Compatible: s.compatible(pub) && !writer.Relapsing(),
		Lease:      writer.Peer.Data.Lease, HeardAt: writer.Peer.LastHeard(),
	}
	sight.Midstream, sight.Bypassed = sight.Since.Sub(e.started) < discoveryTime, s.bypassesNetwork(pub)
	if depth := s.overwritesAfter(); depth == 1 && s.remote.Data.Vendor == rtps.VendorFastDDS {
		sight.Burst = assumedBurst
	} else if depth > 0 {
		sight.Burst = max(depth/2, 1)
	}
	if sight.Observable {
		sight.Verdict = e.config.Tracker.Verdict(writer.Data.GUID, s.who.GUID, window)
	}
	return sight
}

func (s *subscription) bypass(pub *publication) ack.Bypass {
	return ack.BypassOf(&pub.remote.Peer.Data, &pub.remote.Data, &s.remote.Peer.Data, &s.remote.Data)
}

// compatible reports whether nothing in their announcements keeps the reader and a writer apart.
func (s *subscription) compatible(pub *publication) bool {
	return s.reaches(pub) && (!s.otherTypes || !s.topic.engine.typesDiffer(&pub.remote.Data, &s.remote.Data))
}

// reaches reports whether their locators show that the reader and a writer can meet.
func (s *subscription) reaches(pub *publication) bool {
	return s.bypassesNetwork(pub) || pub.remote.SharesNetwork(s.remote)
}

func (s *subscription) bypassesNetwork(pub *publication) bool {
	bypass := s.bypass(pub)
	return bypass != ack.NoBypass && bypass != ack.NoPositiveAcks
}

func (t *topic) publicationNamed(guid rtps.GUID) *publication {
	for _, list := range [...][]*publication{t.publications, t.departed} {
		for _, pub := range slices.Backward(list) {
			if pub.remote.Data.GUID == guid {
				return pub
			}
		}
	}
	return nil
}

// hiddenFrom says why the tap cannot see the reader's ACKNACKs to a writer, if so.
func (s *subscription) hiddenFrom(pub *publication) string {
	switch bypass := s.bypass(pub); {
	case bypass != ack.NoBypass:
		return bypass.String() + ": " + bypass.Remedy()
	case !s.topic.engine.config.Tracker.Watching():
		return "the daemon has no tap: 'ackd doctor' says which privileges that takes"
	case !pub.remote.Peer.Local() && !s.remote.Peer.Local():
		return "the writer is on another host: run a daemon there"
	}
	return ""
}
