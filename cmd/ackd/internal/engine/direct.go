package engine

import (
	"fmt"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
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

// expectSamples has the direct readers asked often whether they live, from a stream's
// first sample on. Their answers are the evidence that its samples found the link up.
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

func (s *subscription) sight(now time.Time, pub *publication, window ack.Range) required.Sight {
	if pub == nil || !pub.left.IsZero() && pub.left.Before(s.found) || s.pathFrom(pub.class) == required.Brokered {
		return required.Sight{}
	}
	e, writer := s.topic.engine, pub.remote
	sight := required.Sight{
		Since: later(pub.found, s.found), Observable: s.hiddenFrom(pub) == "" && !writer.Relapsing(),
		Gone:       !pub.left.IsZero() && now.Sub(pub.left) > tapLag,
		History:    writer.Data.QoS.Durability == rtps.TransientLocal && s.durable(),
		Compatible: s.reaches(pub) && (!s.otherTypes || !e.typesDiffer(&writer.Data, &s.remote.Data)),
		Lease:      writer.Peer.Data.Lease, HeardAt: writer.Peer.LastHeard(),
	}
	sight.Midstream = sight.Since.Sub(e.started) < discoveryTime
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

// reaches reports whether their locators show that the reader and a writer can meet.
func (s *subscription) reaches(pub *publication) bool {
	bypass := s.bypass(pub)
	return bypass != ack.NoBypass && bypass != ack.NoPositiveAcks || pub.remote.SharesNetwork(s.remote)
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

// ofPairs tells of the first writer that a role's reader does not meet, of the first that
// the tap cannot see it meet, and of types that differ.
func (f *findings) ofPairs(s *subscription, subject report.Finding, label string) {
	var apart, hidden bool
	for _, pub := range f.topic.publications {
		if pub.writer == nil || s.pathFrom(pub.class) != required.Direct {
			continue
		}
		subject.Writer = pub.remote.Data.GUID
		reason := s.hiddenFrom(pub)
		if !apart && (s.reader.Apart(subject.Writer) || reason != "" && !s.reaches(pub)) {
			apart = true
			cause, advice := s.whyApart(pub)
			f.add(subject, report.PairApart, report.Warning,
				fmt.Sprintf("reader %s and its writer do not meet, so it gets every sample from ackd: %s", label, cause), advice)
		}
		if !hidden && reason != "" {
			hidden = true
			f.add(subject, report.UnobservedRole, report.Warning,
				fmt.Sprintf("what reader %s gets from the writer itself cannot be proven, and counts as unverified", label), reason)
		}
	}
	subject.Writer = rtps.GUID{}
	for _, c := range f.topic.classes {
		writer, _ := s.writerOfOtherType(c)
		matches, known := s.seenToMatch[c.name]
		if writer == nil || matches {
			continue
		}
		difference, compared := f.topic.engine.types.difference(writer, &s.remote.Data)
		if compared && difference == nil {
			continue
		}
		types := fmt.Sprintf("reader %s announces the type %s, and the writer %s", label, describeType(&s.remote.Data), describeType(writer))
		const advice = "build both from one definition of the type"
		if compared {
			types += ", which differ (" + difference.String() + ")"
		}
		if known || compared && !difference.Partial {
			f.add(subject, report.TypeMismatch, report.Error, types+": they do not match, so each sample is sent once and stays held", advice)
		} else {
			f.add(subject, report.TypeMismatch, report.Warning, types+": it may not decode what it acknowledges, so that is kept as unverified", advice)
		}
		return
	}
}

func (s *subscription) whyApart(pub *publication) (cause, advice string) {
	writer, reader := pub.remote, s.remote
	switch {
	case reader.Moved():
		return fmt.Sprintf("its address is now %s, and it still announces %v", reader.Peer.Source(), reader.Addresses()),
			"restart the reader, or give its host a fixed address"
	case !s.reaches(pub):
		return fmt.Sprintf("the writer is on an interface with %v, and the reader on one with %v", writer.Addresses(), reader.Addresses()),
			"let the publisher use the interface that leads to the reader, and start it after that is up"
	case s.topic.engine.typesDiffer(&writer.Data, &reader.Data):
		return "their types differ", "build both from one definition of the type"
	}
	return "the writer may know it by an old address, or one of the two cannot reach the other",
		"check firewalls and each side's interfaces and peers, or restart the reader"
}
