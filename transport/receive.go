package transport

import (
	"net/netip"
	"time"

	"ackd/rtps"
)

// Receive takes in one datagram, which it does not keep.
func (p *Participant) Receive(now time.Time, from netip.AddrPort, datagram []byte) {
	d, source := &p.decoder, from.Addr().Unmap()
	if !p.memory.awake {
		return
	}
	p.stats.Datagrams++
	if !p.allows(source) {
		p.refuse(LimitAllow)
		return
	}
	sound := d.Reset(datagram) == nil
	var peer *Peer
	for d.Next() {
		if dest := d.Destination(); d.Source() == p.Prefix() || dest != p.Prefix() && dest != (rtps.GUIDPrefix{}) {
			continue
		}
		if peer == nil || peer.Data.Prefix != d.Source() || !peer.alive {
			peer = p.hear(now, d.Source(), source)
		}
		sound = p.dispatch(now, source, peer) == nil && sound
	}
	if !sound || d.Err() != nil {
		p.stats.Malformed++
	}
}

// dispatch passes on the current submessage. peer is nil for a stranger.
func (p *Participant) dispatch(now time.Time, source netip.Addr, peer *Peer) error {
	d := &p.decoder
	if d.Kind() == rtps.KindData {
		m, err := d.Data()
		switch {
		case err != nil:
		case m.Writer == rtps.EntitySPDPWriter:
			err = p.onParticipant(now, source, &m)
		case peer != nil:
			if in := peer.inflow(m.Writer); in != nil {
				in.onData(now, d.Timestamp(), &m)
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
		if in := peer.inflow(m.Writer); err == nil && in != nil {
			in.onFragment(now, d.Timestamp(), &m)
		}
		return err
	case rtps.KindHeartbeat:
		m, err := d.Heartbeat()
		if in := peer.inflow(m.Writer); err == nil && in != nil {
			in.onHeartbeat(now, m)
		}
		return err
	case rtps.KindGap:
		m, err := d.Gap()
		if in := peer.inflow(m.Writer); err == nil && in != nil {
			in.onGap(now, &m)
		}
		return err
	case rtps.KindVirtualHeartbeat:
		m, err := d.VirtualHeartbeat(nil)
		if in := peer.inflow(m.Writer); err == nil && in != nil {
			in.onVirtualHeartbeat(now, m)
		}
		return err
	case rtps.KindDataBatch:
		m, err := d.DataBatch()
		if in := peer.inflow(m.Writer); err == nil && in != nil {
			in.onBatch(now, d.Timestamp(), &m)
		}
		return err
	case rtps.KindHeartbeatBatch:
		m, err := d.HeartbeatBatch()
		if in := peer.inflow(m.Writer); err == nil && in != nil {
			in.onHeartbeat(now, m.Heartbeat)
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
	for _, l := range peer.listeners {
		if l.announcer.writer == m.Writer {
			l.onAckNack(now, &m)
		}
	}
	return nil
}

// countFilter tells new ACKNACKs from repeated and overtaken ones.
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
