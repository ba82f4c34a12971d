package demo

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/transport"
)

// subscriber is an ordinary volatile reader, which notes each reading that it gets.
type subscriber struct {
	application
	reader   *transport.Reader
	inlets   map[*transport.Remote]*inlet
	readings []rtps.SequenceNumber
}

func startSubscriber(domain uint32, data rtps.EndpointData) (*subscriber, error) {
	sockets, err := transport.Listen(transport.SocketConfig{Domain: domain, Loopback: true})
	if err != nil {
		return nil, err
	}
	s := &subscriber{inlets: map[*transport.Remote]*inlet{}}
	return s, s.join(domain, sockets, s, func(now time.Time) {
		s.reader = s.participant.NewReader(now, topic, data, false)
	})
}

func (s *subscriber) Found(now time.Time, remote *transport.Remote) {
	if remote.Data.GUID.Entity.IsWriter() && s.inlets[remote] == nil && rtps.Match(remote.Data, s.reader.Data()) == nil {
		s.inlets[remote] = &inlet{subscriber: s}
		remote.Take(now, s.reader, s.inlets[remote])
	}
}

func (s *subscriber) Lost(_ time.Time, remote *transport.Remote) { delete(s.inlets, remote) }

// received returns the readings so far, in the order in which they came.
func (s *subscriber) received() (readings []rtps.SequenceNumber) {
	s.step(func(time.Time) { readings = slices.Clone(s.readings) })
	return readings
}

// inlet takes the samples of one writer.
type inlet struct {
	subscriber *subscriber
	position   rtps.SequenceNumber
}

func (in *inlet) Offer(_ time.Time, sample *transport.Sample) bool {
	in.position = sample.Number
	if value, ok := bytes.CutPrefix(sample.Payload, []byte(cdrHeader)); ok && len(value) == 4 {
		in.subscriber.readings = append(in.subscriber.readings, rtps.SequenceNumber(binary.LittleEndian.Uint32(value)))
	}
	return true
}

func (in *inlet) Skip(_ time.Time, last rtps.SequenceNumber) { in.position = last }
func (in *inlet) Restart(time.Time)                          { in.position = 0 }
func (in *inlet) Position() rtps.SequenceNumber              { return in.position }
func (in *inlet) Durable() rtps.SequenceNumber               { return in.position }

func (*inlet) Announce(time.Time, rtps.SequenceNumber)        {}
func (*inlet) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}
