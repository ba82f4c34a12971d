package engine

import (
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/rtps"
	"ackd/transport"
)

// sink passes a writer's samples to the ledger.
type sink struct {
	*required.Writer
	publication *publication
}

func (s sink) Offer(now time.Time, sample *transport.Sample) bool {
	t := s.publication.topic
	e := t.engine
	if t.name == rtps.ROSDiscoveryTopic {
		e.learnNodes(now, s.publication.remote.Peer, sample.Payload)
	}
	s.publication.expectSamples(now)
	if !t.filling {
		t.filling, e.storage.filling = true, append(e.storage.filling, t)
		e.noteActivity(now)
	}
	arrival := &s.publication.arrival
	arrival.Number, arrival.Timestamp, arrival.QoS = sample.Number, sample.Timestamp, sample.QoS
	arrival.Payload, arrival.KeyOnly, arrival.History = sample.Payload, sample.KeyOnly, sample.History
	taken := s.Writer.Offer(now, t.withKey(s.publication.info.Class, arrival))
	if arrival.Payload = nil; !taken {
		return false
	}
	s.gather(len(sample.Payload))
	t.keepFirstSample(now, s.publication, sample)
	return true
}

// nodeSink reads the names of ROS 2 nodes, and stores nothing.
type nodeSink struct {
	engine   *Engine
	peer     *transport.Peer
	position rtps.SequenceNumber
}

func (s *nodeSink) Offer(now time.Time, sample *transport.Sample) bool {
	s.position = sample.Number
	s.engine.learnNodes(now, s.peer, sample.Payload)
	return true
}

func (s *nodeSink) Skip(_ time.Time, last rtps.SequenceNumber)     { s.position = last }
func (s *nodeSink) Announce(time.Time, rtps.SequenceNumber)        {}
func (s *nodeSink) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}
func (s *nodeSink) Restart(time.Time)                              { s.position = 0 }
func (s *nodeSink) Position() rtps.SequenceNumber                  { return s.position }
func (s *nodeSink) Durable() rtps.SequenceNumber                   { return s.position }
