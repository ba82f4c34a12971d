package ack_test

import (
	"math"
	"testing"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/traffic"
)

const (
	cyclone = rtps.VendorCyclone
	fastDDS = rtps.VendorFastDDS
	connext = rtps.VendorConnext
)

type sn = rtps.SequenceNumber

var always = ack.Range{First: 1, Last: math.MaxInt64}

// A scene is a writer and a reader whose traffic a Tracker sees.
type scene struct {
	testing.TB
	*traffic.Net
	tracker *ack.Tracker
	w       *traffic.Writer
	r       *traffic.Reader
	// snap, if set, is how many bytes of each datagram are captured.
	snap int
}

func emptyScene(tb testing.TB) *scene {
	s := &scene{TB: tb, tracker: ack.NewTracker()}
	s.Net = traffic.New(func(d formats.Datagram) {
		p := ack.Packet{Time: d.Time, Source: d.Source, Destination: d.Destination, Payload: d.Payload, Length: len(d.Payload)}
		if s.snap > 0 {
			p.Payload = p.Payload[:min(s.snap, len(p.Payload))]
		}
		s.tracker.Observe(&p)
	})
	return s
}

func (s *scene) cast(writer, reader rtps.VendorID, options ...traffic.Option) *scene {
	s.w, s.r = s.Join(writer, 1).Writer("t", options...), s.Join(reader, 2).Reader("t", options...)
	return s
}

// joined returns a scene whose two have shaken hands.
func joined(tb testing.TB, reader rtps.VendorID) *scene {
	s := emptyScene(tb).cast(fastDDS, reader)
	s.w.Greet(s.r)
	return s
}

func (s *scene) verdict() ack.Verdict { return s.tracker.Verdict(s.w.GUID, s.r.GUID, always) }

func (s *scene) want(received, uncertain string) {
	s.Helper()
	s.wantOf(s.r, received, uncertain)
}

func (s *scene) wantOf(r *traffic.Reader, received, uncertain string) {
	s.Helper()
	v := s.tracker.Verdict(s.w.GUID, r.GUID, always)
	if v.Received.String() != received || v.Uncertain.String() != uncertain {
		s.Errorf("received %v, uncertain %v; want %s and %s", v.Received, v.Uncertain, received, uncertain)
	}
}

func (s *scene) wantSuspect(suspect string) {
	s.Helper()
	if got := s.verdict().Suspect; got.String() != suspect {
		s.Errorf("suspect %v, want %s", got, suspect)
	}
}

func (s *scene) wantPassed(passed sn) {
	s.Helper()
	if got := s.verdict().Passed; got != passed {
		s.Errorf("passed %d, want %d", got, passed)
	}
}

func (s *scene) pair() *ack.Pair { return s.tracker.Writers()[0].Pairs[0] }
