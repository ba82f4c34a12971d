package traffic

import (
	"encoding/binary"
	"slices"

	"ackd/rtps"
)

// An Endpoint is a writer or a reader of a keyed topic. It is reliable and
// volatile unless an Option says otherwise.
type Endpoint struct {
	rtps.EndpointData
	Participant *Participant
	// Count is that of its last HEARTBEAT or ACKNACK.
	Count rtps.Count

	parameters []byte
}

// An Option changes an endpoint before it is announced.
type Option func(*Endpoint)

// UserData sets the USER_DATA.
func UserData(text string) Option { return func(e *Endpoint) { e.UserData = rtps.UserData(text) } }

// QoS changes the policies.
func QoS(change func(*rtps.QoS)) Option { return func(e *Endpoint) { change(&e.QoS) } }

// Parameter adds one that the rtps package does not write, such as a vendor's own.
func Parameter(id uint16, value []byte) Option {
	return func(e *Endpoint) {
		padded := slices.Concat(value, make([]byte, -len(value)&3))
		e.parameters = binary.LittleEndian.AppendUint16(e.parameters, id)
		e.parameters = append(binary.LittleEndian.AppendUint16(e.parameters, uint16(len(padded))), padded...)
	}
}

// Writer announces a writer.
func (p *Participant) Writer(topic string, options ...Option) *Writer {
	return &Writer{Endpoint: p.endpoint(rtps.WriterID, topic, options)}
}

// Reader announces a reader.
func (p *Participant) Reader(topic string, options ...Option) *Reader {
	return &Reader{p.endpoint(rtps.ReaderID, topic, options)}
}

func (p *Participant) endpoint(id func(uint32, bool) rtps.EntityID, topic string, options []Option) *Endpoint {
	p.entities++
	e := &Endpoint{Participant: p, EndpointData: rtps.EndpointData{
		GUID: rtps.GUID{Prefix: p.Prefix, Entity: id(p.entities, true)}, Vendor: p.Vendor,
		Topic: topic, Type: "T", QoS: rtps.DefaultWriterQoS(),
	}}
	for _, option := range options {
		option(e)
	}
	e.Announce(nil)
	return e
}

// Announcer returns the discovery writer that announces e.
func (e *Endpoint) Announcer() rtps.EntityID {
	if e.GUID.Entity.IsWriter() {
		return rtps.EntityPublicationsWriter
	}
	return rtps.EntitySubscriptionsWriter
}

// Announce sends its SEDP data to one participant, or for nil to all.
func (e *Endpoint) Announce(to *Participant) {
	const sentinel = 4
	payload := e.Append(nil)
	e.Participant.discover(to, e.Announcer(), rtps.Data{Payload: slices.Insert(payload, len(payload)-sentinel, e.parameters...)})
}

// Leave says goodbye for this endpoint alone.
func (e *Endpoint) Leave() { e.Participant.discover(nil, e.Announcer(), rtps.Goodbye(e.GUID)) }

// A Writer sends to one reader, named in full, or for nil to the multicast group.
type Writer struct {
	*Endpoint
	// Salt makes its samples differ from those of other writers.
	Salt byte
}

// A Reader is the other end.
type Reader struct{ *Endpoint }

func (r *Reader) host() *Participant {
	if r == nil {
		return nil
	}
	return r.Participant
}

func (r *Reader) id() rtps.EntityID {
	if r == nil {
		return rtps.EntityUnknown
	}
	return r.GUID.Entity
}

// Sample returns the DATA of a sample, for any reader.
func (w *Writer) Sample(sn rtps.SequenceNumber) rtps.Data {
	payload := binary.LittleEndian.AppendUint64([]byte{0, 1, 0, 0, w.Salt, 0, 0, 1}, uint64(sn))
	return rtps.Data{Writer: w.GUID.Entity, Sequence: sn, Payload: payload}
}

// Data sends the samples from first to last.
func (w *Writer) Data(to *Reader, first, last rtps.SequenceNumber) {
	for sn := first; sn <= last; sn++ {
		m := w.Sample(sn)
		m.Reader = to.id()
		w.Participant.Send(to.host(), m)
	}
}

// Fragments sends some fragments of a sample that has total of them.
func (w *Writer) Fragments(to *Reader, sn rtps.SequenceNumber, total uint32, fragments ...rtps.FragmentNumber) {
	const size = 4
	for _, fragment := range fragments {
		w.Participant.Send(to.host(), rtps.DataFrag{
			Reader: to.id(), Writer: w.GUID.Entity, Sequence: sn,
			First: fragment, Fragments: 1, FragmentSize: size, SampleSize: total * size, Payload: make([]byte, size),
		})
	}
}

// Offer returns its next HEARTBEAT, for any reader.
func (w *Writer) Offer(first, last rtps.SequenceNumber) rtps.Heartbeat {
	w.Count++
	return rtps.Heartbeat{Writer: w.GUID.Entity, First: first, Last: last, Count: w.Count}
}

// Heartbeat offers the samples from first to last, and calls for an answer.
func (w *Writer) Heartbeat(to *Reader, first, last rtps.SequenceNumber) {
	m := w.Offer(first, last)
	m.Reader = to.id()
	w.Participant.Send(to.host(), m)
}

// Gap lets the reader skip the samples from first to last.
func (w *Writer) Gap(to *Reader, first, last rtps.SequenceNumber) {
	w.Participant.Send(to.host(), rtps.Gap{Reader: to.id(), Writer: w.GUID.Entity, Start: first, Set: rtps.SequenceNumberSet{Base: last + 1}})
}

// Greet shakes hands with readers: an empty HEARTBEAT, and a real ACKNACK.
func (w *Writer) Greet(readers ...*Reader) {
	for _, r := range readers {
		w.Heartbeat(r, 1, 0)
		r.Ack(w, 1)
	}
}

// Deliver sends samples to a reader, which acknowledges them.
func (w *Writer) Deliver(to *Reader, first, last rtps.SequenceNumber) {
	w.Data(to, first, last)
	w.Heartbeat(to, first, last)
	to.Ack(w, last+1)
}

// Answer returns its next ACKNACK.
func (r *Reader) Answer(w *Writer, base rtps.SequenceNumber, lacks ...rtps.SequenceNumber) rtps.AckNack {
	r.Count++
	m := rtps.AckNack{Reader: r.GUID.Entity, Writer: w.GUID.Entity, Set: rtps.SequenceNumberSet{Base: base}, Count: r.Count, Final: true}
	for _, sn := range lacks {
		m.Set.Add(sn)
	}
	return m
}

// Ack passes the samples below base, and asks for some others.
func (r *Reader) Ack(w *Writer, base rtps.SequenceNumber, lacks ...rtps.SequenceNumber) {
	r.Participant.Send(w.Participant, r.Answer(w, base, lacks...))
}

// Preempt sends the ACKNACK of a reader that has heard no heartbeat.
func (r *Reader) Preempt(w *Writer) {
	r.Participant.Send(w.Participant, rtps.AckNack{Reader: r.GUID.Entity, Writer: w.GUID.Entity, Set: rtps.SequenceNumberSet{Base: 1}})
}
