package daemon

import (
	"testing"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

var readerGUID = rtps.GUID{Prefix: writerGUID.Prefix, Entity: 0x204}

// subscribe has a reliable logger discovered, in the publisher's participant. It
// becomes a member by answering the daemon's HEARTBEAT.
func (s *scene) subscribe(durability rtps.DurabilityKind) {
	reader := rtps.EndpointData{GUID: readerGUID, Topic: testTopic, Type: "Reading", QoS: rtps.DefaultReaderQoS(), UserData: rtps.UserData("role=logger")}
	reader.QoS.Reliability, reader.QoS.Durability = rtps.Reliable, durability
	s.send(&rtps.Data{Writer: rtps.EntitySubscriptionsWriter, Sequence: 1, Payload: reader.Append(nil)}, s.heartbeat(rtps.EntitySubscriptionsWriter, 1, 1))
	for _, d := range s.host.wire.taken() {
		var decoder rtps.Decoder
		must(s.t, decoder.Reset(d.Payload))
		for decoder.Next() {
			if m, err := decoder.Heartbeat(); decoder.Kind() == rtps.KindHeartbeat && err == nil && m.Reader == readerGUID.Entity {
				s.count++
				s.send(&rtps.AckNack{Reader: m.Reader, Writer: m.Writer, Set: rtps.SequenceNumberSet{Base: 1}, Count: rtps.Count(s.count), Final: true})
			}
		}
	}
}

func (s *scene) wantSeverity(kind report.Kind, want report.Severity, why string) {
	s.t.Helper()
	if got := finding(s.status(), kind); got.Severity != want {
		s.t.Errorf("%s: %s is %+v, want the severity %q", why, kind, got, want)
	}
}

func TestAnAbsentRoleIsAWarningOnlyOnceSamplesAreHeld(t *testing.T) {
	for _, kind := range []report.Kind{report.RoleNeverSeen, report.QuorumShort} {
		t.Run(string(kind), func(t *testing.T) {
			play(t, func(s *scene) {
				s.start()
				s.announce()
				if kind == report.QuorumShort {
					s.subscribe(rtps.TransientLocal)
					goodbye := rtps.Goodbye(readerGUID)
					goodbye.Writer, goodbye.Sequence = rtps.EntitySubscriptionsWriter, 2
					s.send(&goodbye)
				}
				s.wantSeverity(kind, report.Note, "nothing is held")
				s.write(1, 1)
				s.wantSeverity(kind, report.Warning, "a sample is held")
			})
		})
	}
}

func TestOnlyADirectReaderMissesTheTap(t *testing.T) {
	// A reader that asks for more durability than the writer offers is brokered.
	for durability, want := range map[rtps.DurabilityKind]report.Severity{rtps.Volatile: report.Warning, rtps.TransientLocal: ""} {
		play(t, func(s *scene) {
			s.start()
			s.announce()
			s.wantSeverity(report.NoTap, "", "there is no reader")
			s.subscribe(durability)
			if members := s.status().Topics[0].Roles[0].Members; len(members) != 1 {
				t.Fatalf("the members are %+v", members)
			}
			s.wantSeverity(report.NoTap, want, "the reader is "+durability.String())
		})
	}
}
