package transport

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/traffic"
)

type number = rtps.SequenceNumber

const sceneTopic = "readings"

// scene is a participant among scripted peers. It takes every writer of sceneTopic,
// and serves every reader.
type scene struct {
	*traffic.Net
	tb     testing.TB
	p      *Participant
	reader *Reader
	writer *Writer
	sinks  map[rtps.GUID]*recordingSink
	served map[rtps.GUID]*recordingSubscriber
	sent   []Datagram
	joined uint32
}

func newScene(tb testing.TB, changes ...func(*Config)) *scene {
	s := &scene{tb: tb, sinks: map[rtps.GUID]*recordingSink{}, served: map[rtps.GUID]*recordingSubscriber{}}
	s.Net = traffic.New(func(d formats.Datagram) { s.receive(d.Source, d.Payload) })
	config := Config{
		Self: rtps.ParticipantData{Prefix: rtps.GUIDPrefix{11: 1}, Lease: 10 * time.Second}, Port: 7410,
		Links: []Link{{Interface: 1, Address: netip.MustParsePrefix("10.0.0.1/24"), MTU: 1500}},
	}
	for _, change := range changes {
		change(&config)
	}
	s.p = NewParticipant(s.Now, config, s)
	data := rtps.EndpointData{Topic: sceneTopic, Type: "T", QoS: rtps.DefaultWriterQoS()}
	s.reader, s.writer = s.p.NewReader(s.Now, "reader", data, true), s.p.NewWriter(s.Now, data, true)
	if len(config.Notes) == 0 {
		s.save()
	}
	return s
}

func (s *scene) save() []Note {
	notes := s.p.Unsaved()
	s.p.Saved(s.Now)
	return notes
}

func (s *scene) receive(from netip.AddrPort, datagram []byte) {
	s.p.Receive(s.Now, from, datagram)
	s.flush()
}

func (s *scene) flush() time.Time {
	datagrams, next := s.p.Flush(s.Now)
	for _, d := range datagrams {
		d.Payload = bytes.Clone(d.Payload)
		s.sent = append(s.sent, d)
	}
	return next
}

// pass lets time go by, with each timer running when it is due.
func (s *scene) pass(d time.Duration) {
	end := s.Now.Add(d)
	for next := s.flush(); !next.IsZero() && next.Before(end); next = s.flush() {
		s.Now = next
	}
	s.Now = end
}

func (s *scene) Met(time.Time, *Peer)    {}
func (s *scene) Parted(time.Time, *Peer) {}

func (s *scene) Found(now time.Time, r *Remote) {
	switch guid := r.Data.GUID; {
	case r.Data.Topic != sceneTopic:
	case guid.Entity.IsWriter():
		if s.sinks[guid] == nil {
			s.sinks[guid] = &recordingSink{}
		}
		r.Take(now, s.reader, s.sinks[guid])
	case s.served[guid] == nil:
		o := &recordingSubscriber{}
		s.served[guid], o.Session = o, s.writer.Serve(now, r, o)
	}
}

func (s *scene) Lost(now time.Time, r *Remote) {
	if s.served[r.Data.GUID] != nil {
		delete(s.served, r.Data.GUID)
		s.writer.Dismiss(now, r)
	}
}

// recordingSink is a [Sink] whose samples are durable at once.
type recordingSink struct {
	position number
	got      ack.Set
	restarts int
}

func (b *recordingSink) Offer(_ time.Time, s *Sample) bool {
	b.position = s.Number
	b.got.Add(ack.Range{First: s.Number, Last: s.Number})
	return true
}

func (b *recordingSink) Skip(_ time.Time, last number)                  { b.position = last }
func (b *recordingSink) Announce(time.Time, number)                     {}
func (b *recordingSink) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}
func (b *recordingSink) Restart(time.Time)                              { *b = recordingSink{restarts: b.restarts + 1} }
func (b *recordingSink) Position() number                               { return b.position }
func (b *recordingSink) Durable() number                                { return b.position }

// recordingSubscriber is a [Subscriber], with its session.
type recordingSubscriber struct {
	*Session
	proven ack.Set
}

func (o *recordingSubscriber) Answered(time.Time)                   {}
func (o *recordingSubscriber) Missed(time.Time)                     {}
func (o *recordingSubscriber) Received(_ uint64, numbers ack.Range) { o.proven.Add(numbers) }
func (o *recordingSubscriber) Interrupted()                         {}
func (o *recordingSubscriber) Watchful() bool                       { return false }
func (o *recordingSubscriber) Outstanding() []rtps.VirtualRange     { return nil }

// scriptedPeer is a scripted peer.
type scriptedPeer struct {
	*traffic.Participant
	announced map[rtps.EntityID]number // by discovery writer
	entities  uint32
}

func (s *scene) join(vendor rtps.VendorID, host byte, changes ...func(*traffic.Participant)) *scriptedPeer {
	s.joined++
	complete := func(p *traffic.Participant) {
		binary.BigEndian.PutUint32(p.Prefix[8:], s.joined)
		p.MetatrafficUnicast = p.DefaultUnicast
		p.Builtin = rtps.HasPublicationsWriter | rtps.HasPublicationsReader | rtps.HasSubscriptionsWriter | rtps.HasSubscriptionsReader
	}
	return &scriptedPeer{Participant: s.Join(vendor, host, slices.Insert(changes, 0, complete)...), announced: map[rtps.EntityID]number{}}
}

func (g *scriptedPeer) endpoint(id func(uint32, bool) rtps.EntityID, topic string, options ...traffic.Option) *traffic.Endpoint {
	g.entities++
	e := &traffic.Endpoint{Participant: g.Participant, EndpointData: rtps.EndpointData{
		GUID: rtps.GUID{Prefix: g.Prefix, Entity: id(g.entities, true)}, Topic: topic, Type: "T", QoS: rtps.DefaultWriterQoS(),
	}}
	for _, option := range options {
		option(e)
	}
	g.announce(e)
	return e
}

func (g *scriptedPeer) announce(e *traffic.Endpoint) {
	g.announced[e.Announcer()]++
	g.Send(nil, rtps.Data{Writer: e.Announcer(), Sequence: g.announced[e.Announcer()], Payload: e.Append(nil)})
}

func (g *scriptedPeer) writer() *traffic.Writer {
	return &traffic.Writer{Endpoint: g.endpoint(rtps.WriterID, sceneTopic)}
}

func (g *scriptedPeer) reader(options ...traffic.Option) *traffic.Endpoint {
	return g.endpoint(rtps.ReaderID, sceneTopic, options...)
}

// answer sends a reader's ACKNACK to the scene's writer.
func (s *scene) answer(reader *traffic.Endpoint, base number, lacks ...number) {
	writer := &traffic.Writer{Endpoint: &traffic.Endpoint{EndpointData: s.writer.Data()}}
	reader.Participant.Send(nil, (&traffic.Reader{Endpoint: reader}).Answer(writer, base, lacks...))
}

// offer sends samples to a served reader, as far as its session has room.
func (s *scene) offer(reader *traffic.Endpoint) {
	const last number = 5
	o := s.served[reader.GUID]
	for n := number(1); n <= last && o.Room(s.Now) > 0; n++ {
		o.Send(s.Now, &Outgoing{Number: n, Payload: []byte{0, 1, 0, 0}})
	}
	s.flush()
}

// heard is what the participant has sent about applications' samples.
type heard struct {
	data       ack.Set
	heartbeats []rtps.Heartbeat
	acks       []rtps.AckNack
}

// listen sums up what was sent since it was last called.
func (s *scene) listen() (h heard) {
	var d rtps.Decoder
	for _, datagram := range s.sent {
		for _ = d.Reset(datagram.Payload); d.Next(); {
			if m, _ := d.Data(); d.Kind() == rtps.KindData && !m.Writer.IsBuiltin() {
				h.data.Add(ack.Range{First: m.Sequence, Last: m.Sequence})
			} else if m, _ := d.Heartbeat(); d.Kind() == rtps.KindHeartbeat && !m.Writer.IsBuiltin() {
				h.heartbeats = append(h.heartbeats, m)
			} else if m, _ := d.AckNack(); d.Kind() == rtps.KindAckNack && !m.Writer.IsBuiltin() {
				h.acks = append(h.acks, m)
			}
		}
	}
	s.sent = nil
	return h
}

func (h heard) highestBase() (base number) {
	for _, m := range h.acks {
		base = max(base, m.Set.Base)
	}
	return base
}

func (s *scene) wantGot(w *traffic.Writer, want string) {
	s.tb.Helper()
	var got ack.Set
	if b := s.sinks[w.GUID]; b != nil {
		got = b.got
	}
	if got.String() != want {
		s.tb.Errorf("the sink got %v, want %s", got, want)
	}
}

// wantServed checks that a writer's next sample is taken and acknowledged.
func (s *scene) wantServed(w *traffic.Writer) {
	s.tb.Helper()
	next := s.sinks[w.GUID].position + 1
	s.sent = nil
	w.Data(nil, next, next)
	w.Heartbeat(nil, next, next)
	s.pass(50 * time.Millisecond)
	s.sent = slices.DeleteFunc(s.sent, func(d Datagram) bool { return d.To != w.Participant.Address })
	if base := s.listen().highestBase(); !s.sinks[w.GUID].got.Contains(next) || base != next+1 {
		s.tb.Errorf("a known writer's sample %d was not taken and acknowledged: the base is %d", next, base)
	}
}

func (s *scene) wantRefused(limit Limit, want int64) {
	s.tb.Helper()
	if got := s.p.Stats().Refused[limit]; got != want {
		s.tb.Errorf("%d refusals at the limit %q, want %d", got, limit, want)
	}
}

// allocated returns how many bytes f allocates.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
