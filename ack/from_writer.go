package ack

import (
	"slices"

	"ackd/rtps"
)

// This file routes the submessages that writers send.

// sendingWriter returns the sender's writer of a submessage, or nil if it is not
// tracked. A submessage that names its reader in full shows that the two match.
func (r *receiver) sendingWriter(writer, reader rtps.EntityID) *Writer {
	if writer.IsBuiltin() {
		return nil
	}
	w := r.dir.findWriter(r.in.guid(writer))
	if w == nil {
		return nil
	}
	w.Spoke = true
	if reader != rtps.EntityUnknown && r.in.addressed() {
		if p := r.dir.findPair(w.GUID, rtps.GUID{Prefix: r.in.Destination(), Entity: reader}); p != nil {
			p.Addressed = true
		}
	}
	return w
}

func (r *receiver) onData() (err error) {
	m := &r.data
	if *m, err = r.in.Data(); err != nil {
		return err
	}
	if announces(m.Writer, r.in.Vendor()) {
		return r.discovery.read(&r.in, m)
	}
	if w := r.sendingWriter(m.Writer, m.Reader); w != nil {
		r.sample(w, m)
	}
	return nil
}

// onDataSession counts a sample by its number among all of its writer's.
func (r *receiver) onDataSession() error {
	m, err := r.in.DataSession()
	if err != nil {
		return err
	}
	if w := r.sendingWriter(m.Data.Writer, m.Data.Reader); w != nil {
		w.MultiChannel = w.MultiChannel || m.Data.Sequence != m.Virtual
		r.data, r.data.Sequence = m.Data, m.Virtual
		r.sample(w, &r.data)
	}
	return nil
}

func (r *receiver) sample(w *Writer, m *rtps.Data) {
	if w.sending(m, r.in.Timestamp()) && w.namesNodes && !m.Truncated {
		r.discovery.nameNodes(m.Payload)
	}
	for _, p := range w.Pairs {
		if r.in.reaches(p, m.Reader) {
			p.unicast = p.unicast || !r.in.to.Addr().IsMulticast()
			p.send(m.Sequence)
		}
	}
}

func (r *receiver) onDataFrag() error {
	m, err := r.in.DataFrag()
	if err != nil {
		return err
	}
	r.data = rtps.Data{
		Reader: m.Reader, Writer: m.Writer, Sequence: m.Sequence, InlineQoS: m.InlineQoS,
		Payload: m.Payload, Key: m.Key, Truncated: m.Truncated,
	}
	if announces(m.Writer, r.in.Vendor()) {
		if r.data.Payload = r.discovery.assemble(&r.in, &m); r.data.Payload == nil {
			return nil
		}
		return r.discovery.read(&r.in, &r.data)
	}
	w := r.sendingWriter(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	w.advance(m.Sequence)
	if m.First == 1 {
		w.sending(&r.data, r.in.Timestamp())
	}
	if w.namesNodes && m.Sequence >= w.lastSent {
		if payload := r.discovery.assemble(&r.in, &m); payload != nil {
			r.discovery.nameNodes(payload)
		}
	}
	for _, p := range w.Pairs {
		if r.in.reaches(p, m.Reader) {
			p.unicast = p.unicast || !r.in.to.Addr().IsMulticast()
			p.sendFragments(&m)
		}
	}
	return nil
}

func (r *receiver) onDataBatch() error {
	m, err := r.in.DataBatch()
	if err != nil {
		return err
	}
	w := r.batchingWriter(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	w.batches.add(&m, min(maxBatches, r.dir.share()))
	w.advance(m.Batch)
	w.advanceSamples(m.Last)
	if m.Batch > w.lastSent {
		w.lastSent = m.Batch
		r.emitBatch(w, &m)
	}
	for _, p := range w.Pairs {
		if r.in.reaches(p, m.Reader) {
			p.send(m.Batch)
		}
	}
	return nil
}

// batchingWriter is sendingWriter for a writer that sends batches.
func (r *receiver) batchingWriter(writer, reader rtps.EntityID) *Writer {
	w := r.sendingWriter(writer, reader)
	if w != nil && w.batches == nil {
		w.batches = &batches{}
	}
	return w
}

func (r *receiver) emitBatch(w *Writer, m *rtps.DataBatch) {
	for s := range m.Samples() {
		if s.Invalid {
			continue
		}
		if !s.Timestamp.Valid() {
			s.Timestamp = r.in.Timestamp()
		}
		r.data = rtps.Data{Writer: m.Writer, Sequence: s.Sequence, InlineQoS: s.InlineQoS, Key: s.Key, Truncated: true}
		w.emitSample(&r.data, s.Timestamp)
	}
}

func (r *receiver) onHeartbeat() error {
	m, err := r.in.Heartbeat()
	if err != nil {
		return err
	}
	w := r.sendingWriter(m.Writer, m.Reader)
	if w != nil && r.restarted(w, &m) {
		w = r.dir.restart(w)
	}
	if w != nil {
		r.heartbeat(w, &m)
	}
	return nil
}

// restarted reports whether a heartbeat shows that w has begun anew under its old
// GUID: for one of its readers, its numbers and its count are both back, too late
// for reordering.
func (r *receiver) restarted(w *Writer, m *rtps.Heartbeat) bool {
	return m.Last < w.last && slices.ContainsFunc(w.Pairs, func(p *Pair) bool {
		return m.Last < p.offeredTo && !m.Count.After(p.heartbeatCount) &&
			r.dir.since(p.heartbeatTime) > reordering && r.in.reaches(p, m.Reader)
	})
}

func (r *receiver) onHeartbeatBatch() error {
	m, err := r.in.HeartbeatBatch()
	if err != nil {
		return err
	}
	var w *Writer
	if r.in.Kind() == rtps.KindHeartbeatBatch {
		w = r.batchingWriter(m.Writer, m.Reader)
	} else if w = r.sendingWriter(m.Writer, m.Reader); w != nil && m.Last != m.LastSample {
		w.MultiChannel = true
	}
	if w != nil {
		w.advanceSamples(m.LastSample)
		r.heartbeat(w, &m.Heartbeat)
	}
	return nil
}

// heartbeat lets readers skip all below its first number (8.3.8.6).
func (r *receiver) heartbeat(w *Writer, m *rtps.Heartbeat) {
	w.Spoke = true
	w.advance(m.Last)
	if !m.Final && m.Last >= m.First && w.Asked.IsZero() {
		w.Asked = r.dir.now
	}
	if !r.in.addressed() {
		w.offeredFrom = max(w.offeredFrom, m.First)
	}
	for _, p := range w.Pairs {
		if w.blind {
			p.doubtAll()
		}
		if r.in.mayMove(p, m.Reader) {
			p.offeredFrom = max(p.offeredFrom, m.First)
			if r.in.reaches(p, m.Reader) {
				p.heartbeat(m)
			}
		}
	}
	w.blind = false
}

// onVirtualHeartbeat takes from it only how far each writer has got. It does not
// let a reader's ACKNACKs skip anything.
func (r *receiver) onVirtualHeartbeat() error {
	m, err := r.in.VirtualHeartbeat(nil)
	if err != nil {
		return err
	}
	for _, offer := range m.Ranges {
		if w := r.sendingWriter(offer.Writer, rtps.EntityUnknown); w != nil && offer.Last <= rtps.MaxSequenceNumber {
			w.advance(offer.Last)
		}
	}
	return nil
}

// onGap lets readers skip a range and a set of numbers (8.3.8.4).
func (r *receiver) onGap() error {
	m, err := r.in.Gap()
	if err != nil {
		return err
	}
	w := r.sendingWriter(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	numbers := r.dir.scratch(0)
	numbers.Add(Range{m.Start, m.Set.Base - 1})
	for sn := range m.Set.All() {
		numbers.Add(only(sn))
	}
	w.advance(numbers.Max())
	for _, p := range w.Pairs {
		if r.in.mayMove(p, m.Reader) {
			p.gap(*numbers)
		}
	}
	return nil
}
