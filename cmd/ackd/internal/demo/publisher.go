package demo

import (
	"encoding/binary"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/transport"
)

// cdrHeader begins a little-endian payload. A reading is one uint32 after it.
const cdrHeader = "\x00\x01\x00\x00"

// publisher is an ordinary volatile writer: it serves the readers that are there,
// and forgets those that leave.
type publisher struct {
	application
	writer  *transport.Writer
	matches map[*transport.Remote]*match
	written rtps.SequenceNumber
}

// match is a reader of the publisher's.
type match struct {
	session      *transport.Session
	acknowledged rtps.SequenceNumber
}

func startPublisher(domain uint32, sockets *transport.Sockets) (*publisher, error) {
	p := &publisher{matches: map[*transport.Remote]*match{}}
	return p, p.join(domain, sockets, p, func(now time.Time) {
		p.writer = p.participant.NewWriter(now, endpoint(rtps.DefaultWriterQoS()), false)
	})
}

func (p *publisher) Found(now time.Time, remote *transport.Remote) {
	if remote.Data.GUID.Entity.IsReader() && p.matches[remote] == nil && rtps.Match(p.writer.Data(), remote.Data) == nil {
		m := &match{acknowledged: p.written}
		m.session, p.matches[remote] = p.writer.Serve(now, remote, m), m
	}
}

func (p *publisher) Lost(now time.Time, remote *transport.Remote) {
	if p.matches[remote] != nil {
		p.writer.Dismiss(now, remote)
		delete(p.matches, remote)
	}
}

// write publishes the next reading.
func (p *publisher) write() {
	p.step(func(now time.Time) {
		p.written++
		sample := transport.Outgoing{
			Number: p.written, Timestamp: rtps.TimeOf(now),
			Payload: binary.LittleEndian.AppendUint32([]byte(cdrHeader), uint32(p.written)),
		}
		for _, m := range p.matches {
			m.session.Send(now, &sample)
		}
	})
}

// inStepWith reports whether it has just that many readers, and each has
// acknowledged all that was written since it came.
func (p *publisher) inStepWith(readers int) (ok bool) {
	p.step(func(time.Time) {
		ok = len(p.matches) == readers
		for remote, m := range p.matches {
			ok = ok && m.session.Ready(remote) && m.acknowledged == p.written
		}
	})
	return ok
}

func (m *match) Received(_ uint64, numbers ack.Range) { m.acknowledged = numbers.Last }

func (*match) Answered(time.Time)               {}
func (*match) Missed(time.Time)                 {}
func (*match) Interrupted()                     {}
func (*match) Watchful() bool                   { return false }
func (*match) Outstanding() []rtps.VirtualRange { return nil }
