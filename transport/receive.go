package transport

import (
	"net/netip"
	"time"

	"ackd/rtps"
)

// Receive takes in one datagram, which it does not keep (8.3.4).
func (p *Participant) Receive(now time.Time, from netip.AddrPort, datagram []byte) {
	d, source := &p.decoder, from.Addr().Unmap()
	if !p.identity.started {
		return
	}
	p.stats.Datagrams++
	if !p.allows(source) {
		p.refuse(LimitAllow)
		return
	}
	sound := d.Reset(datagram) == nil
	var peer *Peer
	from = netip.AddrPortFrom(source, from.Port())
	for d.Next() {
		for _, s := range p.servers {
			s.receive(now, from)
		}
		if dest := d.Destination(); d.Source() == p.Prefix() || dest != p.Prefix() && dest != (rtps.GUIDPrefix{}) {
			continue
		}
		if peer == nil || peer.Data.Prefix != d.Source() || !peer.alive {
			peer = p.renewLease(now, d.Source(), source)
		}
		sound = p.dispatch(now, from, peer) == nil && sound
	}
	if !sound || d.Err() != nil {
		p.stats.Malformed++
	}
}

// dispatch passes on the current submessage. peer is nil for a stranger.
func (p *Participant) dispatch(now time.Time, from netip.AddrPort, peer *Peer) error {
	d := &p.decoder
	if d.Kind() == rtps.KindData {
		m, err := d.Data()
		switch {
		case err != nil:
		case m.Writer == rtps.EntitySPDPWriter && (peer == nil || peer.link == nil):
			err = p.onSPDP(now, from, &m)
		case peer != nil:
			if wp := peer.writerProxy(m.Writer); wp != nil {
				wp.noteAddressing(m.Sequence)
				wp.onData(now, d.Timestamp(), &m)
			} else {
				peer.noteUnannounced(m.Writer, m.Sequence)
			}
		}
		return err
	}
	if peer == nil {
		return nil
	}
	switch d.Kind() {
	case rtps.KindAckNack, rtps.KindNackFrag:
		return p.fromReader(now, peer)
	default:
		return p.fromWriter(now, peer)
	}
}

func (p *Participant) fromWriter(now time.Time, peer *Peer) error {
	d := &p.decoder
	switch d.Kind() {
	case rtps.KindDataFrag:
		m, err := d.DataFrag()
		if wp := peer.writerProxy(m.Writer); err == nil && wp != nil {
			if m.First == 1 {
				wp.noteAddressing(m.Sequence)
			}
			wp.onFragment(now, d.Timestamp(), &m)
		}
		return err
	case rtps.KindHeartbeat:
		m, err := d.Heartbeat()
		if wp := peer.writerProxy(m.Writer); err == nil && wp != nil {
			wp.onHeartbeat(now, m)
		}
		return err
	case rtps.KindGap:
		m, err := d.Gap()
		if wp := peer.writerProxy(m.Writer); err == nil && wp != nil {
			wp.onGap(now, &m)
		}
		return err
	case rtps.KindVirtualHeartbeat:
		m, err := d.VirtualHeartbeat(nil)
		if wp := peer.writerProxy(m.Writer); err == nil && wp != nil {
			wp.onVirtualHeartbeat(now, m)
		}
		return err
	case rtps.KindDataBatch:
		m, err := d.DataBatch()
		if wp := peer.writerProxy(m.Writer); err == nil && wp != nil {
			wp.onBatch(now, d.Timestamp(), &m)
		}
		return err
	case rtps.KindHeartbeatBatch:
		m, err := d.HeartbeatBatch()
		if wp := peer.writerProxy(m.Writer); err == nil && wp != nil {
			wp.onHeartbeat(now, m.Heartbeat)
		}
		return err
	default:
		return nil
	}
}

func (p *Participant) fromReader(now time.Time, peer *Peer) error {
	if p.decoder.Kind() == rtps.KindNackFrag {
		m, err := p.decoder.NackFrag()
		if w := p.writers[m.Writer]; err == nil && w != nil {
			if r := w.served[rtps.GUID{Prefix: peer.Data.Prefix, Entity: m.Reader}]; r != nil {
				r.session.onNackFrag(now, r, &m)
			}
		}
		return err
	}
	m, err := p.decoder.AckNack()
	if err != nil {
		return err
	}
	if w := p.writers[m.Writer]; w != nil {
		w.onAckNack(now, peer, &m)
	}
	peer.onRequestAckNack(&m)
	for _, l := range peer.builtinReaders {
		if l.writer.id == m.Writer {
			l.onAckNack(now, &m)
		}
	}
	return nil
}

// countFilter tells new ACKNACKs or HEARTBEATs from repeated and overtaken ones (8.4.15.7).
type countFilter struct {
	last rtps.Count
	at   time.Time
}

// accepts takes an old count too after a pause, since a reader that has matched
// again may have begun its counts again.
func (f *countFilter) accepts(now time.Time, count rtps.Count) bool {
	const pause = 500 * time.Millisecond
	if !count.After(f.last) && now.Sub(f.at) < pause {
		return false
	}
	f.last, f.at = count, now
	return true
}
