package ack_test

import (
	"slices"
	"testing"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/traffic"
)

func TestTheCallersOwnDiscoveryStandsInForTheTaps(t *testing.T) {
	s := emptyScene(t)
	s.Unseen(func() { s.cast(cyclone, cyclone) })
	for _, e := range []*traffic.Endpoint{s.w.Endpoint, s.r.Endpoint} {
		s.tracker.AddEndpoint(s.Now, e.EndpointData)
		s.tracker.AddParticipant(s.Now, e.Participant.ParticipantData)
	}
	s.r.Ack(s.w, 1)
	s.w.Participant.SendTo(s.r.Participant.Address, s.w.Sample(1), s.w.Offer(1, 1))
	s.r.Ack(s.w, 2)
	s.want("1", "none")

	s.Wait(time.Hour)
	s.tracker.Forget(s.Now)
	s.want("1", "none")
	s.tracker.Remove(s.Now, rtps.GUID{Prefix: s.r.GUID.Prefix, Entity: rtps.EntityParticipant})
	s.tracker.Forget(s.Now)
	if s.verdict().Acking || len(s.tracker.Readers()) != 0 || len(s.tracker.Writers()[0].Pairs) != 0 {
		t.Error("the reader is still known after Remove and Forget")
	}
}

func TestAnIgnoredParticipantHasNoEndpoints(t *testing.T) {
	s := emptyScene(t)
	s.w = s.Join(cyclone, 1).Writer("t")
	own := s.Join(rtps.VendorUnknown, 1)
	s.tracker.Ignore(own.Prefix)
	s.r = own.Reader("t")
	own.Writer("t").Data(nil, 1, 1)
	s.w.Deliver(s.r, 1, 3)
	if writers := s.tracker.Writers(); len(writers) != 1 || writers[0].Last != 3 || len(s.tracker.Readers()) != 0 {
		t.Errorf("want one writer at 3 and no reader, got %v and %v", writers, s.tracker.Readers())
	}
}

func TestEndpointsOfOtherDomainsAreNoPair(t *testing.T) {
	s := emptyScene(t)
	s.Join(cyclone, 1).Writer("t")
	s.Join(cyclone, 2, func(p *traffic.Participant) { p.Domain = 1 }).Reader("t")
	s.Join(cyclone, 3, func(p *traffic.Participant) { p.DomainTag = "other" }).Reader("t")
	if pairs := s.tracker.Writers()[0].Pairs; len(pairs) != 0 {
		t.Errorf("%d pairs, want none", len(pairs))
	}
}

func TestAReaderThatAcknowledgesMatchesWhateverItAnnounced(t *testing.T) {
	s := emptyScene(t)
	s.w = s.Join(cyclone, 1).Writer("t")
	s.r = s.Join(cyclone, 2).Reader("t", func(e *traffic.Endpoint) { e.Type = "an assignable type" })
	s.r.Ack(s.w, 1)
	s.w.Data(nil, 1, 2)
	s.r.Ack(s.w, 3)
	s.want("1-2", "none")
}

func TestAnnouncementsInFragmentsAreRead(t *testing.T) {
	const size = 64
	s := emptyScene(t)
	host := s.Join(cyclone, 1)
	s.Unseen(func() { s.w = host.Writer("t") })
	payload := s.w.Append(nil)
	for i, piece := range slices.Backward(slices.Collect(slices.Chunk(payload, size))) {
		host.Send(nil, rtps.DataFrag{
			Writer: s.w.Announcer(), Sequence: 1, First: rtps.FragmentNumber(i + 1), Fragments: 1,
			FragmentSize: size, SampleSize: uint32(len(payload)), Payload: piece,
		})
	}
	if writers := s.tracker.Writers(); len(writers) != 1 || writers[0].Topic != "t" {
		t.Errorf("writers %v, want one of topic t", writers)
	}
}

func TestNodesAreLearntFromTheTrafficAndOutlastTheirEndpoints(t *testing.T) {
	s := emptyScene(t).cast(cyclone, cyclone)
	host := s.r.Participant
	info := host.Writer(rtps.ROSDiscoveryTopic)
	for i, readers := range [][]rtps.GUID{{s.r.GUID, s.w.GUID}, nil} {
		host.Send(nil, rtps.Data{Writer: info.GUID.Entity, Sequence: sn(i + 1), Payload: rtps.ROSParticipant{
			GUID:  rtps.GUID{Prefix: host.Prefix, Entity: rtps.EntityParticipant},
			Nodes: []rtps.ROSNode{{Namespace: "/robot", Name: "recorder", Readers: readers}},
		}.Append(nil)})
		if own, foreign := s.tracker.Nodes().Lookup(s.r.GUID), s.tracker.Nodes().Lookup(s.w.GUID); own != "/robot/recorder" || foreign != "" {
			t.Errorf("its own reader is in node %q, and another's writer in %q", own, foreign)
		}
	}
	host.Leave()
	s.tracker.Forget(s.Now)
	if node := s.tracker.Nodes().Lookup(s.r.GUID); node != "" {
		t.Errorf("node %q outlasts its participant", node)
	}
}

func TestBypassOf(t *testing.T) {
	type end struct {
		host rtps.ParticipantData
		rtps.EndpointData
	}
	memory := func(host byte) []rtps.Locator { return []rtps.Locator{{Kind: 16, Address: [16]byte{1: host}}} }
	for name, c := range map[string]struct {
		vendor rtps.VendorID
		change func(w, r *end)
		want   ack.Bypass
	}{
		"plain UDP":          {fastDDS, func(_, _ *end) {}, ack.NoBypass},
		"one participant":    {cyclone, func(w, r *end) { r.GUID.Prefix = w.GUID.Prefix }, ack.SameProcess},
		"one process":        {fastDDS, func(w, r *end) { r.host.Prefix = w.host.Prefix; r.host.Prefix[8]++ }, ack.SameProcess},
		"one socket":         {cyclone, func(w, r *end) { w.host.DefaultUnicast = r.host.DefaultUnicast }, ack.SameProcess},
		"shared memory":      {fastDDS, func(w, r *end) { w.Unicast, r.host.DefaultUnicast = memory(1), memory(1) }, ack.SharedMemory},
		"two hosts' memory":  {fastDDS, func(w, r *end) { w.Unicast, r.Unicast = memory(1), memory(2) }, ack.NoBypass},
		"two stacks' memory": {fastDDS, func(w, r *end) { w.Unicast, r.Unicast, r.Vendor = memory(1), memory(1), cyclone }, ack.NoBypass},
		"iceoryx":            {cyclone, func(w, r *end) { w.Unicast, r.Unicast = memory(1), memory(1) }, ack.Iceoryx},
		"data sharing":       {fastDDS, func(w, r *end) { w.DataSharing, r.DataSharing = []uint64{1, 2}, []uint64{2} }, ack.DataSharing},
		"no positive acks":   {connext, func(_, r *end) { r.DisablePositiveAcks = true }, ack.NoPositiveAcks},
	} {
		s := emptyScene(t).cast(c.vendor, c.vendor)
		w, r := &end{s.w.Participant.ParticipantData, s.w.EndpointData}, &end{s.r.Participant.ParticipantData, s.r.EndpointData}
		c.change(w, r)
		if got := ack.BypassOf(&w.host, &w.EndpointData, &r.host, &r.EndpointData); got != c.want || (got.Remedy() == "") != (got == ack.NoBypass) {
			t.Errorf("%s: %v with remedy %q, want %v", name, got, got.Remedy(), c.want)
		}
	}
}
