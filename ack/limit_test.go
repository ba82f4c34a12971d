package ack_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/traffic"
)

// allocated returns how many bytes f allocates.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestHugeClaimsCostLittle(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Deliver(s.r, 1, 2)
	bytes := allocated(func() {
		s.w.Heartbeat(s.r, 3, 1<<62)
		s.w.Gap(s.r, 3, 1<<61)
		s.r.Ack(s.w, 1<<62)
		for _, writer := range []rtps.EntityID{s.w.GUID.Entity, rtps.EntityPublicationsWriter} {
			s.w.Participant.Send(nil, rtps.DataFrag{
				Writer: writer, Sequence: 1 << 62, First: 1, Fragments: 1, FragmentSize: 4, SampleSize: math.MaxUint32, Payload: make([]byte, 4),
			})
		}
		s.want("1-2", fmt.Sprintf("%d-%d", 1<<61+1, 1<<62-1))
	})
	if bytes > 16<<10 || s.tracker.Counts().Refused[ack.LimitDiscovery] != 1 {
		t.Errorf("took %d bytes, and refused %v", bytes, s.tracker.Counts().Refused)
	}
}

func (s *scene) floodParticipants(n uint32) {
	stranger := *s.w.Participant
	for i := range n {
		binary.BigEndian.PutUint32(stranger.Prefix[8:], i+1)
		stranger.Send(nil, traffic.Timestamp(s.Now))
	}
}

func TestPastALimitKnownPeersAreStillFollowed(t *testing.T) {
	for limit, flood := range map[ack.Limit]func(*scene){
		ack.LimitParticipants: func(s *scene) { s.floodParticipants(8200) },
		ack.LimitEndpoints: func(s *scene) {
			for i := range uint32(65600) {
				s.w.Participant.Send(nil, rtps.Heartbeat{Writer: rtps.WriterID(i+2, true), First: 1})
			}
		},
		ack.LimitPairs: func(s *scene) {
			for i := range uint32(513 * 513) {
				s.r.Participant.Send(s.w.Participant, rtps.AckNack{Reader: rtps.ReaderID(i/513+2, true), Writer: rtps.WriterID(i%513+2, true)})
			}
		},
		ack.LimitDiscovery: func(s *scene) {
			for range 1100 {
				s.w.Participant.Writer("other", traffic.Parameter(0, make([]byte, 62<<10))) // padding
			}
		},
		ack.LimitFragments: func(s *scene) {
			for number := range sn(70) {
				s.w.Fragments(s.r, number+10, 2, 1)
			}
		},
	} {
		t.Run(string(limit), func(t *testing.T) {
			s := joined(t, fastDDS)
			flood(s)
			s.w.Data(s.r, 1, 3)
			s.r.Ack(s.w, 4)
			s.want("1-3", "none")
			if refused := s.tracker.Counts().Refused; refused[limit] == 0 {
				t.Errorf("refused %v", refused)
			}
		})
	}
}

func TestThoseWhoHaveLeftMakeRoom(t *testing.T) {
	s := joined(t, fastDDS)
	s.floodParticipants(8200)
	s.Wait(10 * time.Minute)
	s.cast(fastDDS, fastDDS).w.Deliver(s.r, 1, 3)
	s.want("1-3", "none")
	if forgotten := s.tracker.Counts().Refused[ack.LimitForgotten]; forgotten != 2 {
		t.Errorf("%d endpoints forgotten, want 2", forgotten)
	}
}

func TestPastTheLimitOnRangesOldReceiptsBecomeUncertain(t *testing.T) {
	const limit, rounds = 1 << 16, 1<<16 + 10
	s := joined(t, fastDDS)
	for i := range sn(rounds) {
		s.w.Participant.Send(s.r.Participant, s.w.Sample(2*i+1), s.w.Sample(2*i+2), s.w.Offer(2*i+2, 2*i+2))
		s.r.Ack(s.w, 2*i+3)
	}
	v := s.verdict()
	if len(v.Received.Ranges()) != limit || v.Uncertain.Ranges()[0].String() != "1-21" || s.tracker.Counts().Refused[ack.LimitRanges] != 10 {
		t.Errorf("%d ranges received, uncertain from %v, refused %v", len(v.Received.Ranges()), v.Uncertain.Ranges()[0], s.tracker.Counts().Refused)
	}
}

// record returns what f sends, and hides it from the scene's tracker.
func (s *scene) record(f func()) (packets []ack.Packet) {
	sink := s.Sink
	s.Sink = func(d formats.Datagram) {
		packets = append(packets, ack.Packet{Time: d.Time, Source: d.Source, Destination: d.Destination, Payload: slices.Clone(d.Payload)})
	}
	f()
	s.Sink = sink
	return packets
}

func TestASteadyStreamAllocatesNothing(t *testing.T) {
	const rounds, packetsPerRound = 200, 5
	s := joined(t, cyclone)
	packets := s.record(func() {
		for i := range sn(rounds + 1) {
			s.w.Deliver(s.r, 3*i+1, 3*i+3)
		}
	})
	allocations := testing.AllocsPerRun(rounds, func() {
		for i := range packetsPerRound {
			s.tracker.Observe(&packets[i])
		}
		packets = packets[packetsPerRound:]
	})
	if s.want("1-603", "none"); allocations != 0 {
		t.Errorf("%v allocations a round", allocations)
	}
}

// BenchmarkAckNack shows that neither the readers nor the backlog add to the cost
// of an ACKNACK, which includes writing it.
func BenchmarkAckNack(b *testing.B) {
	for _, c := range []struct{ readers, topics, backlog int }{{100, 10, 1}, {1000, 100, 1}, {1000, 10, 1}, {100, 10, 10_000}} {
		b.Run(fmt.Sprintf("readers=%d/topics=%d/backlog=%d", c.readers, c.topics, c.backlog), func(b *testing.B) {
			s := emptyScene(b)
			var writers []*traffic.Writer
			var readers []*traffic.Reader
			robot, desk := s.Join(fastDDS, 1), s.Join(fastDDS, 2)
			for i := range c.readers {
				if i < c.topics {
					writers = append(writers, robot.Writer(fmt.Sprint(i)))
				}
				readers = append(readers, desk.Reader(fmt.Sprint(i%c.topics)))
				writers[i%c.topics].Greet(readers[i])
			}
			for _, w := range writers {
				w.Data(nil, 1, sn(b.N/c.readers+c.backlog))
			}
			b.ResetTimer()
			for i := range b.N {
				readers[i%c.readers].Ack(writers[i%c.readers%c.topics], sn(i/c.readers+2))
			}
		})
	}
}

func FuzzObserve(f *testing.F) {
	seed := joined(f, connext)
	for _, p := range seed.record(func() {
		seed.w.Announce(seed.r.Participant)
		seed.r.Participant.Announce()
		seed.w.Deliver(seed.r, 4, 4)
		seed.w.Gap(seed.r, 2, 3)
		seed.w.Fragments(seed.r, 5, 2, 1)
		seed.r.Ack(seed.w, 2, 3)
		seed.w.Participant.Vendor = connext
		seed.batch(1, 1, 2, 1)
		seed.r.Leave()
	}) {
		f.Add(p.Payload, p.Payload, uint8(0))
	}
	f.Fuzz(func(t *testing.T, first, second []byte, cut uint8) {
		s := joined(t, connext)
		s.w.Data(s.r, 1, 3)
		for _, payload := range [][]byte{first, second} {
			s.Wait(time.Second)
			s.tracker.Observe(&ack.Packet{Time: s.Now, Payload: payload, Length: len(payload) + int(cut)})
		}
		s.r.Ack(s.w, 6)
		for _, w := range s.tracker.Writers() {
			for _, p := range w.Pairs {
				v := p.Verdict(always)
				if !v.Received.Intersect(v.Uncertain).Empty() || !v.Suspect.Minus(v.Uncertain).Empty() || v.Received.Max() > w.Last {
					t.Errorf("verdict %+v of a writer at %d", v, w.Last)
				}
			}
		}
		s.tracker.Forget(s.Now)
	})
}
