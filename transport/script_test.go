package transport

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"ackd/ack"
	"ackd/rtps"
)

// The tests are scripts: a scripted peer sends packets, fake time passes, and the
// test says which submessages must have gone out, or that none may.

// message is one submessage that the participant has sent.
type message struct {
	to             netip.AddrPort
	source, dest   rtps.GUIDPrefix
	reader, writer rtps.EntityID
	count          rtps.Count
	data           rtps.Data // of a DATA, or the Payload of a DATA_FRAG
	// text is such as "DATA 3", "HEARTBEAT 1-5" or "ACKNACK 2 lacks 2,4".
	// A question mark ends an ACKNACK that asks for a HEARTBEAT.
	text string
}

func lacking[N rtps.SequenceNumber | rtps.FragmentNumber](set rtps.NumberSet[N]) string {
	var members []string
	for n := range set.All() {
		members = append(members, fmt.Sprint(n))
	}
	if members == nil {
		return ""
	}
	return " lacks " + strings.Join(members, ",")
}

func decode(d *rtps.Decoder) (m message) {
	switch d.Kind() {
	case rtps.KindData:
		v, _ := d.Data()
		m = message{reader: v.Reader, writer: v.Writer, data: v, text: fmt.Sprint("DATA ", v.Sequence)}
		if v.InlineQoS.Status.Disposed() {
			m.text = fmt.Sprint("GOODBYE ", v.Sequence)
		}
	case rtps.KindDataFrag:
		v, _ := d.DataFrag()
		m = message{reader: v.Reader, writer: v.Writer, data: rtps.Data{Payload: v.Payload}, text: fmt.Sprintf("DATA_FRAG %d.%d", v.Sequence, v.First)}
	case rtps.KindHeartbeat:
		v, _ := d.Heartbeat()
		m = message{reader: v.Reader, writer: v.Writer, count: v.Count, text: fmt.Sprintf("HEARTBEAT %d-%d", v.First, v.Last)}
	case rtps.KindGap:
		v, _ := d.Gap()
		var gone ack.Set
		gone.Add(ack.Range{First: v.Start, Last: v.Set.Base - 1})
		for n := range v.Set.All() {
			gone.Add(ack.Range{First: n, Last: n})
		}
		m = message{reader: v.Reader, writer: v.Writer, text: "GAP " + gone.String()}
	case rtps.KindAckNack:
		v, _ := d.AckNack()
		m = message{reader: v.Reader, writer: v.Writer, count: v.Count, text: fmt.Sprint("ACKNACK ", v.Set.Base, lacking(v.Set))}
		if !v.Final && v.Set.Len() == 0 {
			m.text += "?"
		}
	case rtps.KindNackFrag:
		v, _ := d.NackFrag()
		m = message{reader: v.Reader, writer: v.Writer, count: v.Count, text: fmt.Sprint("NACK_FRAG ", v.Sequence, lacking(v.Set))}
	default:
	}
	m.source, m.dest = d.Source(), d.Destination()
	return m
}

// messages returns what was sent about one writer, whether ours or a peer's, and
// forgets all that was sent.
func (s *scene) messages(writer rtps.EntityID) (list []message) {
	s.flush()
	var d rtps.Decoder
	for _, datagram := range s.sent {
		for _ = d.Reset(datagram.Payload); d.Next(); {
			if m := decode(&d); m.writer == writer {
				m.to = datagram.To
				list = append(list, m)
			}
		}
	}
	s.sent = nil
	return list
}

// expect checks that exactly these submessages were sent about a writer since the
// last check. With none, it expects silence.
func (s *scene) expect(writer rtps.EntityID, why string, want ...string) []message {
	s.tb.Helper()
	return s.expectOnly("", writer, why, want...)
}

// expectOnly is expect for the submessages of one kind.
func (s *scene) expectOnly(kind string, writer rtps.EntityID, why string, want ...string) []message {
	s.tb.Helper()
	list := slices.DeleteFunc(s.messages(writer), func(m message) bool { return !strings.HasPrefix(m.text, kind) })
	var got []string
	for _, m := range list {
		got = append(got, m.text)
	}
	if !slices.Equal(got, want) {
		s.tb.Fatalf("%s:\n got %q\nwant %q", why, got, want)
	}
	return list
}
