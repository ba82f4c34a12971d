package ack

import (
	"errors"
	"hash/maphash"
	"time"

	"ackd/rtps"
)

// afterGoodbye is how long after a goodbye an announcement is taken for a late
// copy, and not for a return.
const afterGoodbye = time.Second

// AddParticipant adds or updates a participant that the caller has discovered by
// itself. It then stays, whatever its lease, until its goodbye or Remove.
func (t *Tracker) AddParticipant(now time.Time, data rtps.ParticipantData) {
	t.begin(Moment{Time: now})
	if p := t.describeParticipant(data, len(data.Append(nil))); p != nil {
		p.vouched, p.left = true, Moment{}
	}
}

// AddEndpoint adds or updates a writer or a reader that the caller has discovered
// by itself.
func (t *Tracker) AddEndpoint(now time.Time, data rtps.EndpointData) {
	t.begin(Moment{Time: now})
	if e, _ := t.describeEndpoint(data, len(data.Append(nil))); e != nil {
		e.left = Moment{}
	}
}

// Remove says that an endpoint has left, or with [rtps.EntityParticipant] a
// participant. What is known of it stays until Forget.
func (t *Tracker) Remove(now time.Time, entity rtps.GUID) {
	t.now = Moment{Time: now}
	t.leave(entity)
}

func (t *Tracker) leave(entity rtps.GUID) {
	var left *Moment
	if p := t.participants[entity.Prefix]; p != nil && entity.Entity == rtps.EntityParticipant {
		left = &p.left
	} else if e, _ := t.known(entity); e != nil {
		left = &e.left
	}
	if left != nil && left.IsZero() {
		*left = t.now
	}
}

// revive undoes a goodbye that is well in the past.
func (t *Tracker) revive(left *Moment) {
	if t.now.Time.Sub(left.Time) > afterGoodbye {
		*left = Moment{}
	}
}

// announces reports whether the samples of one of the sender's writers are
// discovery data.
func (t *Tracker) announces(writer rtps.EntityID) bool {
	return writer == rtps.EntityPublicationsWriter || writer == rtps.EntitySubscriptionsWriter ||
		writer.AnnouncesParticipants(t.decoder.Vendor())
}

// discover reads a whole sample of a discovery writer.
func (t *Tracker) discover(m *rtps.Data) error {
	if entity, ok := rtps.ParseGoodbye(*m); ok {
		t.leave(entity)
		return nil
	}
	var err error
	switch {
	case m.Truncated || m.Key || len(m.Payload) == 0:
	case m.Writer.AnnouncesParticipants(t.decoder.Vendor()):
		err = t.discoverParticipant(m.Payload)
	default:
		err = t.discoverEndpoint(m.Payload)
	}
	if !t.admit(LimitDiscovery, !errors.Is(err, rtps.ErrLimit)) {
		return nil
	}
	return err
}

func (t *Tracker) discoverParticipant(payload []byte) error {
	digest := maphash.Bytes(t.seed, payload)
	p := t.sender
	if digest != p.digest {
		data, err := rtps.ParseParticipantData(payload, t.decoder.Vendor())
		if err != nil {
			return err
		}
		if p = t.describeParticipant(data, len(payload)); p == nil {
			return nil
		}
		p.digest = digest
	}
	t.revive(&p.left)
	if !p.HasDomain && t.to.Addr().IsMulticast() {
		p.Domain, p.HasDomain = rtps.DomainOfPort(t.to.Port())
	}
	return nil
}

// resize accounts for discovery data that replaces the earlier.
func (t *Tracker) resize(size *int, to int) bool {
	if !t.admit(LimitDiscovery, t.heldBytes-*size+to <= maxDiscoveryBytes) {
		return false
	}
	t.heldBytes, *size = t.heldBytes-*size+to, to
	return true
}

func (t *Tracker) describeParticipant(data rtps.ParticipantData, size int) *Participant {
	p := t.participant(data.Prefix)
	if p == nil || !t.resize(&p.size, size) {
		return nil
	}
	p.ParticipantData, p.Discovered, p.Heard, p.digest = data, true, t.now, 0
	for _, w := range p.writers {
		matchAll(w.Pairs)
	}
	for _, r := range p.readers {
		r.locate()
		matchAll(r.pairs)
	}
	return p
}

func (t *Tracker) discoverEndpoint(payload []byte) error {
	data, err := rtps.ParseEndpointData(payload, t.decoder.Vendor())
	if err != nil {
		return err
	}
	digest := maphash.Bytes(t.seed, payload)
	e, pairs := t.known(data.GUID)
	if e == nil || e.digest != digest { // matching is costly, and most announcements are repeats
		if e, pairs = t.describeEndpoint(data, len(payload)); e == nil {
			return nil
		}
		e.digest = digest
	}
	t.revive(&e.left)
	for _, p := range pairs {
		t.announce(p, data.GUID.Entity.IsWriter())
	}
	return nil
}

// known returns an endpoint and its pairs, or nil.
func (t *Tracker) known(guid rtps.GUID) (*Endpoint, []*Pair) {
	if w := t.writers[guid]; w != nil {
		return &w.Endpoint, w.Pairs
	}
	if r := t.readers[guid]; r != nil {
		return &r.Endpoint, r.pairs
	}
	return nil, nil
}

// describeEndpoint applies an announcement, and returns the endpoint and its
// pairs, or nil if it is not tracked.
func (t *Tracker) describeEndpoint(data rtps.EndpointData, size int) (*Endpoint, []*Pair) {
	if w := t.findWriter(data.GUID); w != nil {
		if t.describe(&w.Endpoint, data, size) {
			t.enrolWriter(w)
		}
		matchAll(w.Pairs)
		return &w.Endpoint, w.Pairs
	}
	r := t.findReader(data.GUID)
	if r == nil {
		return nil, nil
	}
	if t.describe(&r.Endpoint, data, size) {
		topic := t.topic(r.Topic)
		topic.readers = append(topic.readers, r)
		for _, w := range topic.writers {
			if !t.meet(w, r) {
				break
			}
		}
	}
	r.locate()
	matchAll(r.pairs)
	return &r.Endpoint, r.pairs
}

// describe stores an announcement, and reports whether it is the first. An
// endpoint cannot change its topic.
func (t *Tracker) describe(e *Endpoint, data rtps.EndpointData, size int) bool {
	first := !e.Discovered
	if !first && e.Topic != data.Topic || !t.resize(&e.size, size) {
		return false
	}
	e.EndpointData, e.Discovered, e.digest = data, true, 0
	return first
}

func (t *Tracker) enrolWriter(w *Writer) {
	w.namesNodes = w.Topic == rtps.ROSDiscoveryTopic
	topic := t.topic(w.Topic)
	topic.writers = append(topic.writers, w)
	for _, r := range topic.readers {
		if !t.meet(w, r) {
			break
		}
	}
}

func (t *Tracker) topic(name string) *topic {
	if t.topics[name] == nil {
		t.topics[name] = &topic{}
	}
	return t.topics[name]
}

// meet pairs two endpoints of a topic, if both are still there. It reports false
// if there is no room for the pair.
func (t *Tracker) meet(w *Writer, r *Reader) bool {
	return w.saidGoodbye() || r.saidGoodbye() || !w.Participant.SameDomain(r.Participant) || t.findPair(w.GUID, r.GUID) != nil
}

func matchAll(pairs []*Pair) {
	for _, p := range pairs {
		p.match()
	}
}
