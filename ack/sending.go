package ack

import (
	"errors"

	"ackd/rtps"
)

// This file takes the submessages that writers send.

// speaker returns the sender's writer of a submessage, or nil if it is not
// tracked. A submessage that names its reader in full shows that the two match.
func (t *Tracker) speaker(writer, reader rtps.EntityID) *Writer {
	if writer.IsBuiltin() {
		return nil
	}
	w := t.findWriter(rtps.GUID{Prefix: t.sender.Prefix, Entity: writer})
	if w == nil {
		return nil
	}
	w.Spoke = true
	if to := t.decoder.Destination(); reader != rtps.EntityUnknown && to != (rtps.GUIDPrefix{}) {
		if p := t.findPair(w.GUID, rtps.GUID{Prefix: to, Entity: reader}); p != nil {
			p.Addressed = true
		}
	}
	return w
}

// reaches reports whether the current submessage was sent to p's reader.
func (t *Tracker) reaches(p *Pair, reader rtps.EntityID) bool {
	r := p.Reader
	if reader != rtps.EntityUnknown && reader != r.GUID.Entity {
		return false
	}
	if to := t.decoder.Destination(); to != (rtps.GUIDPrefix{}) {
		return to == r.GUID.Prefix && p.open()
	}
	return (t.to.Addr().IsMulticast() || r.listensAt(t.to)) && p.open()
}

// mayMove reports whether the current HEARTBEAT or GAP can let p's reader skip
// samples. In doubt it can. The readers of one Cyclone DDS process share their
// place in a writer's stream, so what is sent to one moves them all.
func (t *Tracker) mayMove(p *Pair, reader rtps.EntityID) bool {
	r, to := p.Reader, t.decoder.Destination()
	named := reader == rtps.EntityUnknown || reader == r.GUID.Entity
	shares := r.Participant.Vendor == rtps.VendorCyclone
	switch to {
	case r.GUID.Prefix:
		return named || shares
	case rtps.GUIDPrefix{}:
		return named || shares && (t.to.Addr().IsMulticast() || r.listensAt(t.to))
	default:
		return shares && r.listensAt(t.to)
	}
}

func (t *Tracker) onData() (err error) {
	m := &t.data
	if *m, err = t.decoder.Data(); err != nil {
		return err
	}
	if m.Writer.IsBuiltin() && t.announces(m.Writer) {
		return t.discover(m)
	}
	w := t.speaker(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	if t.sending(w, m.Sequence) && w.namesNodes && !m.Truncated {
		t.nameNodes(m.Payload)
	}
	for _, p := range w.Pairs {
		if t.reaches(p, m.Reader) {
			t.send(p, m.Sequence)
		}
	}
	return nil
}

// sending notes that w sends the sample in t.data, and reports whether it is the
// newest so far.
func (t *Tracker) sending(w *Writer, sn rtps.SequenceNumber) bool {
	if sn > w.lastSent {
		w.lastSent = sn
		t.advance(w, sn)
		t.relay(w, sn, &t.data.InlineQoS.OriginalWriter)
		t.emitSample(w, t.decoder.Timestamp())
	}
	return sn == w.lastSent
}

// nameNodes takes a sample of ros_discovery_info. One that does not parse is
// still a sample, so it does not make its packet malformed.
func (t *Tracker) nameNodes(payload []byte) {
	t.admit(LimitDiscovery, !errors.Is(t.nodes.Update(payload), rtps.ErrLimit))
}

func (t *Tracker) onDataFrag() error {
	m, err := t.decoder.DataFrag()
	if err != nil {
		return err
	}
	t.data = rtps.Data{
		Reader: m.Reader, Writer: m.Writer, Sequence: m.Sequence, InlineQoS: m.InlineQoS,
		Payload: m.Payload, Key: m.Key, Truncated: m.Truncated,
	}
	if t.announces(m.Writer) {
		if t.data.Payload = t.assemble(&m); t.data.Payload == nil {
			return nil
		}
		return t.discover(&t.data)
	}
	w := t.speaker(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	t.advance(w, m.Sequence)
	if m.First == 1 {
		t.sending(w, m.Sequence)
	}
	if w.namesNodes && m.Sequence >= w.lastSent {
		if payload := t.assemble(&m); payload != nil {
			t.nameNodes(payload)
		}
	}
	for _, p := range w.Pairs {
		if t.reaches(p, m.Reader) {
			t.sendFragments(p, &m)
		}
	}
	return nil
}

func (t *Tracker) assemble(m *rtps.DataFrag) []byte {
	if m.Truncated || !t.admit(LimitDiscovery, m.SampleSize <= maxAnnouncement) {
		return nil
	}
	return t.assembler.add(rtps.GUID{Prefix: t.sender.Prefix, Entity: m.Writer}, m)
}

func (t *Tracker) onDataBatch() error {
	m, err := t.decoder.DataBatch()
	if err != nil {
		return err
	}
	w := t.batcher(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	w.batches.add(&m, min(maxBatches, t.rangesPerPair()))
	t.advance(w, m.Batch)
	t.advanceSamples(w, m.Last)
	if m.Batch > w.lastSent {
		w.lastSent = m.Batch
		t.emitBatch(w, &m)
	}
	for _, p := range w.Pairs {
		if t.reaches(p, m.Reader) {
			t.send(p, m.Batch)
		}
	}
	return nil
}

// batcher is speaker for a writer that sends batches.
func (t *Tracker) batcher(writer, reader rtps.EntityID) *Writer {
	w := t.speaker(writer, reader)
	if w != nil && w.batches == nil {
		w.batches = &batches{}
	}
	return w
}

func (t *Tracker) emitBatch(w *Writer, m *rtps.DataBatch) {
	for s := range m.Samples() {
		if s.Invalid {
			continue
		}
		if !s.Timestamp.Valid() {
			s.Timestamp = t.decoder.Timestamp()
		}
		t.data = rtps.Data{Writer: m.Writer, Sequence: s.Sequence, InlineQoS: s.InlineQoS, Key: s.Key, Truncated: true}
		t.emitSample(w, s.Timestamp)
	}
}

func (t *Tracker) onHeartbeat() error {
	m, err := t.decoder.Heartbeat()
	if err != nil {
		return err
	}
	w := t.speaker(m.Writer, m.Reader)
	if w != nil && t.restarted(w, &m) {
		w = t.restart(w)
	}
	if w != nil {
		t.heartbeat(w, &m)
	}
	return nil
}

func (t *Tracker) onHeartbeatBatch() error {
	m, err := t.decoder.HeartbeatBatch()
	if err != nil {
		return err
	}
	if w := t.batcher(m.Writer, m.Reader); w != nil {
		t.advanceSamples(w, m.LastSample)
		t.heartbeat(w, &m.Heartbeat)
	}
	return nil
}

func (t *Tracker) heartbeat(w *Writer, m *rtps.Heartbeat) {
	w.Spoke = true
	t.advance(w, m.Last)
	if !m.Final && m.Last >= m.First && w.Asked.IsZero() {
		w.Asked = t.now
	}
	if t.decoder.Destination() == (rtps.GUIDPrefix{}) {
		w.offeredFrom = max(w.offeredFrom, m.First)
	}
	for _, p := range w.Pairs {
		if w.blind {
			t.doubt(p)
		}
		if t.mayMove(p, m.Reader) {
			p.offeredFrom = max(p.offeredFrom, m.First)
			if t.reaches(p, m.Reader) {
				p.heartbeat(t.now, m)
			}
		}
	}
	w.blind = false
}

// onVirtualHeartbeat takes from it only how far each writer has got. It does not
// let a reader's ACKNACKs skip anything.
func (t *Tracker) onVirtualHeartbeat() error {
	m, err := t.decoder.VirtualHeartbeat(nil)
	if err != nil {
		return err
	}
	for _, r := range m.Ranges {
		if w := t.speaker(r.Writer, rtps.EntityUnknown); w != nil && r.Last <= rtps.MaxSequenceNumber {
			t.advance(w, r.Last)
		}
	}
	return nil
}

func (t *Tracker) onGap() error {
	m, err := t.decoder.Gap()
	if err != nil {
		return err
	}
	w := t.speaker(m.Writer, m.Reader)
	if w == nil {
		return nil
	}
	numbers := t.scratch(0)
	numbers.Add(Range{m.Start, m.Set.Base - 1})
	for sn := range m.Set.All() {
		numbers.Add(only(sn))
	}
	t.advance(w, numbers.Max())
	for _, p := range w.Pairs {
		if t.mayMove(p, m.Reader) {
			t.gap(p, *numbers)
		}
	}
	return nil
}
