package transport

import (
	"math"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

const (
	cyclone = rtps.VendorCyclone
	fastDDS = rtps.VendorFastDDS
	// little is what a packet that claims much may make the participant allocate.
	little = 64 << 10
)

func TestParticipantsPastTheLimitAreRefusedUntilOthersExpire(t *testing.T) {
	const excess = 10
	s := newScene(t)
	known := s.join(cyclone, 2).writer()
	for range maxPeers - 1 + excess {
		s.join(cyclone, 3, func(p *traffic.Participant) { p.Lease, p.Builtin = time.Second, 0 })
	}
	s.wantRefused(LimitParticipants, excess)
	if peers := s.p.Stats().Peers; peers != maxPeers {
		t.Errorf("%d peers, want %d", peers, maxPeers)
	}
	s.wantServed(known)

	s.pass(2 * time.Second)
	s.wantServed(s.join(cyclone, 4).writer())
	s.wantRefused(LimitParticipants, excess)
}

func TestEndpointsPastTheLimitsAreRefused(t *testing.T) {
	const excess = 5
	s := newScene(t)
	known := s.join(cyclone, 2).writer()
	crowd := func(n int) {
		g := s.join(cyclone, 3)
		for range n {
			g.endpoint(rtps.ReaderID, "other")
		}
	}
	crowd(maxPeerEndpoints + excess)
	s.wantRefused(LimitEndpoints, excess)
	for range maxEndpoints/maxPeerEndpoints - 1 {
		crowd(maxPeerEndpoints)
	}
	s.wantRefused(LimitEndpoints, excess+1) // known has the last one's place
	s.wantServed(known)
}

func TestDiscoveryDataIsBoundedInBytes(t *testing.T) {
	s := newScene(t)
	known := s.join(cyclone, 2).writer()
	g, large := s.join(cyclone, 3), traffic.UserData(string(make([]byte, rtps.MaxUserData)))
	for range maxDiscoveryBytes / rtps.MaxUserData {
		g.endpoint(rtps.ReaderID, "other", large)
	}
	if s.p.discoveryBytes > maxDiscoveryBytes || s.p.Stats().Refused[LimitEndpoints] == 0 {
		t.Errorf("%d bytes are kept, after the refusals %v", s.p.discoveryBytes, s.p.Stats().Refused)
	}
	s.wantServed(known)
	g.Leave()
	s.pass(time.Second)
	if s.p.discoveryBytes > little {
		t.Errorf("%d bytes are kept of a participant that has left", s.p.discoveryBytes)
	}
}

// begin sends the first fragment of a sample that claims a size.
func begin(w *traffic.Writer, n number, size uint32) {
	w.Participant.Send(nil, rtps.DataFrag{
		Writer: w.GUID.Entity, Sequence: n, First: 1, Fragments: 1, FragmentSize: 64, SampleSize: size, Payload: make([]byte, 64),
	})
}

func TestAnOversizedSampleIsSkippedAndCostsLittle(t *testing.T) {
	for _, size := range []uint32{MaxSampleSize + 1, math.MaxUint32} {
		s := newScene(t)
		w := s.join(cyclone, 2).writer()
		if cost := allocated(func() { begin(w, 1, size) }); cost > little {
			t.Errorf("a fragment that claims %d bytes cost %d", size, cost)
		}
		begin(w, 1, size)
		s.wantRefused(LimitSampleSize, 1)
		s.wantServed(w)
		s.wantGot(w, "2")
	}
}

func TestClaimsOfManySamplesCostLittle(t *testing.T) {
	const far = 1 << 62
	for name, claim := range map[string]func(*traffic.Writer){
		"a heartbeat that offers them": func(w *traffic.Writer) { w.Heartbeat(nil, 1, far) },
		"a heartbeat that skips them":  func(w *traffic.Writer) { w.Heartbeat(nil, far, far) },
		"a GAP":                        func(w *traffic.Writer) { w.Gap(nil, 1, far) },
		"a sample":                     func(w *traffic.Writer) { w.Heartbeat(nil, 1, 0); w.Data(nil, far, far) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			known, w := s.join(cyclone, 2).writer(), s.join(cyclone, 3).writer()
			if cost := allocated(func() { claim(w); s.pass(time.Second) }); cost > little {
				t.Errorf("it cost %d bytes", cost)
			}
			if acks := len(s.listen().acks); acks > 20 {
				t.Errorf("%d ACKNACKs in a second", acks)
			}
			s.wantServed(known)
		})
	}
}

func TestSamplesBehindAHoleAreBoundedAndComeAgain(t *testing.T) {
	const excess = 7
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	w.Data(nil, 2, 1+maxWaitingSamples+excess)
	s.wantRefused(LimitReassembly, excess)
	w.Data(nil, 1, 1)
	s.wantGot(w, "1-16385")
	s.wantServed(w)
	if s.p.waitingBytes != 0 {
		t.Errorf("%d bytes are still charged", s.p.waitingBytes)
	}
}

func TestUnfinishedSamplesAreBoundedAndGivenUpInTime(t *testing.T) {
	for name, c := range map[string]struct {
		established bool
		bound       int
	}{"of strangers": {false, maxTotalBytes}, "of writers that have sent samples": {true, maxEstablishedBytes}} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			forever := func(p *traffic.Participant) { p.Lease = time.Hour }
			known := s.join(cyclone, 2, forever).writer()
			s.wantServed(known)
			for range 12 {
				w := s.join(cyclone, 3, forever).writer()
				if c.established {
					w.Data(nil, 1, 1)
				}
				begin(w, s.sinks[w.GUID].position+1, MaxSampleSize)
			}
			if s.p.waitingBytes > c.bound || s.p.Stats().Refused[LimitReassembly] == 0 {
				t.Errorf("%d bytes wait, after the refusals %v", s.p.waitingBytes, s.p.Stats().Refused)
			}
			known.Fragments(nil, 2, 3, 3, 1, 2)
			s.wantGot(known, "1-2")
			if s.pass(3 * abandonAfter); s.p.waitingBytes != 0 {
				t.Errorf("%d bytes still wait", s.p.waitingBytes)
			}
		})
	}
}

func TestScatteredFragmentsAreBoundedAndTheSampleStillCompletes(t *testing.T) {
	const total = 2*maxFragmentRanges + 20
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	for n := rtps.FragmentNumber(2); n < total; n += 2 {
		w.Fragments(nil, 1, total, n)
	}
	s.wantRefused(LimitReassembly, 10)
	for n := range rtps.FragmentNumber(total) {
		w.Fragments(nil, 1, total, n+1)
	}
	s.wantGot(w, "1")
}

func TestScatteredGapsAreBounded(t *testing.T) {
	const excess = 9
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	for i := range number(maxGapRanges + 1 + excess) {
		w.Gap(nil, 2*i+3, 2*i+3)
	}
	s.wantRefused(LimitReassembly, excess)
	s.wantServed(w)
}
