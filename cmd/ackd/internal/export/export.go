// Package export writes stored samples as a capture, as if their writers had
// announced themselves and then sent them.
package export

import (
	"context"
	"io"
	"net/netip"
	"time"

	"ackd/ack"
	"ackd/capture"
	"ackd/cmd/ackd/internal/engine"
	"ackd/required/store"
	"ackd/rtps"
)

const (
	// fragmentSize leaves room in a datagram for the headers and the inline QoS.
	fragmentSize = 60 << 10

	// readBytes is about how much is read at a time, in up to readSamples samples.
	readBytes   = 4 << 20
	readSamples = 4096
)

// Reader returns those samples of the spans that are still stored.
type Reader func(context.Context, []store.Span) ([]store.Sample, error)

type writer struct {
	out       *capture.Writer
	address   netip.AddrPort
	announced map[rtps.GUID]bool
	endpoints map[rtps.GUIDPrefix]rtps.SequenceNumber // how many each participant has announced
	message   []byte
}

// Write writes the streams one after another as pcapng, and returns how many
// samples there were.
func Write(ctx context.Context, out io.Writer, domain uint32, streams []engine.Stream, read Reader) (count int64, err error) {
	ports, _ := rtps.PortsOf(domain, 0) // every domain has its first ports
	w := writer{
		out: capture.NewWriter(out), address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), ports.DataUnicast),
		announced: map[rtps.GUID]bool{}, endpoints: map[rtps.GUIDPrefix]rtps.SequenceNumber{},
	}
	for _, stream := range streams {
		endpoint := w.endpointOf(stream)
		err := Each(ctx, stream.Spans, read, func(sample *store.Sample) error {
			count++
			return w.writeSample(&endpoint, sample)
		})
		if err != nil {
			return count, err
		}
	}
	return count, w.out.Flush()
}

// Each visits the samples of the spans, and keeps few of them in memory.
func Each(ctx context.Context, spans []store.Span, read Reader, visit func(*store.Sample) error) error {
	step := int64(1)
	for len(spans) > 0 {
		var some []store.Span
		some, spans = split(spans, step)
		samples, err := read(ctx, some)
		if err != nil {
			return err
		}
		largest := 1
		for i := range samples {
			largest = max(largest, samples[i].Size)
			if err := visit(&samples[i]); err != nil {
				return err
			}
		}
		step = min(max(int64(readBytes/largest), 1), 4*step, readSamples)
	}
	return nil
}

// split returns the first n numbers of the spans, and the rest.
func split(spans []store.Span, n int64) (front, rest []store.Span) {
	for i, span := range spans {
		if span.Len() > n {
			cut := span.First + rtps.SequenceNumber(n)
			front = append(front, store.Span{Stream: span.Stream, Range: ack.Range{First: span.First, Last: cut - 1}})
			span.First = cut
			return front, append([]store.Span{span}, spans[i+1:]...)
		}
		if front, n = append(front, span), n-span.Len(); n == 0 {
			return front, spans[i+1:]
		}
	}
	return front, nil
}

// endpointOf returns a stream's writer. It has the source's GUID, unless that is
// no writer's, or an earlier run or another topic has it.
func (w *writer) endpointOf(stream engine.Stream) rtps.EndpointData {
	endpoint := stream.Writer
	keyed := endpoint.GUID.Entity.Keyed()
	endpoint.GUID, endpoint.Topic = stream.Source, stream.Topic
	for key := uint32(1<<24 - 1); ; key-- {
		entity := endpoint.GUID.Entity
		if _, taken := w.announced[endpoint.GUID]; !taken && entity.IsWriter() && !entity.IsBuiltin() {
			w.announced[endpoint.GUID] = false
			return endpoint
		}
		endpoint.GUID.Entity = rtps.WriterID(key, keyed)
	}
}

func (w *writer) announce(at time.Time, endpoint *rtps.EndpointData) error {
	prefix := endpoint.GUID.Prefix
	w.announced[endpoint.GUID] = true
	w.endpoints[prefix]++
	participant := rtps.ParticipantData{Prefix: prefix, Lease: rtps.Infinite}
	w.message = rtps.AppendHeader(w.message[:0], prefix)
	w.message = rtps.Data{Writer: rtps.EntitySPDPWriter, Sequence: 1, Payload: participant.Append(nil)}.Append(w.message)
	w.message = rtps.Data{Writer: rtps.EntityPublicationsWriter, Sequence: w.endpoints[prefix], Payload: endpoint.Append(nil)}.Append(w.message)
	return w.send(at)
}

func (w *writer) writeSample(endpoint *rtps.EndpointData, s *store.Sample) error {
	at, guid := time.Unix(0, int64(s.Received)), endpoint.GUID
	if !w.announced[guid] {
		if err := w.announce(at, endpoint); err != nil {
			return err
		}
	}
	var qos rtps.InlineQoS
	if len(s.InlineQoS) > 0 {
		qos, _ = rtps.ParseInlineQoS(s.InlineQoS, rtps.VendorUnknown) // the ledger wrote it
	}
	w.message = rtps.AppendInfoTimestamp(rtps.AppendHeader(w.message[:0], guid.Prefix), s.Timestamp)
	if len(s.Payload) <= fragmentSize {
		w.message = rtps.Data{Writer: guid.Entity, Sequence: s.Number, InlineQoS: qos, Payload: s.Payload, Key: s.KeyOnly}.Append(w.message)
		return w.send(at)
	}
	start := len(w.message)
	for offset := 0; offset < len(s.Payload); offset += fragmentSize {
		w.message = rtps.DataFrag{
			Writer: guid.Entity, Sequence: s.Number, InlineQoS: qos, Key: s.KeyOnly,
			First: rtps.FragmentNumber(offset/fragmentSize + 1), Fragments: 1, FragmentSize: fragmentSize,
			SampleSize: uint32(len(s.Payload)), Payload: s.Payload[offset:min(offset+fragmentSize, len(s.Payload))],
		}.Append(w.message[:start])
		if err := w.send(at); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) send(at time.Time) error {
	return w.out.WriteDatagram(&capture.Datagram{Time: at, Source: w.address, Destination: w.address, Payload: w.message})
}
