package ack

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"

	"ackd/rtps"
)

// Observe takes the next packet, of which it keeps no memory. One that is not
// RTPS is passed over.
func (t *Tracker) Observe(p *Packet) {
	payload, length := p.Payload, max(p.Length, len(p.Payload))
	for size := segmentSize(payload); size > 0 && len(payload) > size; payload, length = payload[size:], length-size {
		t.message(p, payload[:size], size)
	}
	t.message(p, payload, length)
}

// segmentSize returns the size of the messages in a packet that was captured before
// segmentation offload cut it up, or else 0. Such a packet has its header again
// where a submessage should begin.
func segmentSize(payload []byte) int {
	const littleEndian = 1 // the flag of a submessage; no big-endian stack is known to offload
	for at := rtps.HeaderSize; at+rtps.HeaderSize <= len(payload); {
		next := payload[at:]
		if next[0] == 'R' && bytes.HasPrefix(next, payload[:rtps.HeaderSize]) {
			return at
		}
		size := int(binary.LittleEndian.Uint16(next[2:]))
		if next[1]&littleEndian == 0 || size == 0 && rtps.Kind(next[0]) != rtps.KindInfoTimestamp {
			return 0
		}
		at += 4 + size
	}
	return 0
}

func (t *Tracker) message(p *Packet, payload []byte, length int) {
	d := &t.decoder
	if err := d.ResetTruncated(payload, length); err != nil && errors.Is(err, rtps.ErrNotRTPS) {
		return
	}
	t.begin(Moment{p.Time, p.Frame})
	t.to = p.Destination
	t.counts.Packets++
	var fault error
	var encrypted, heard bool
	for d.Next() {
		kind := d.Kind()
		t.counts.Submessages[kind]++
		if !heard || kind == rtps.KindInfoSource {
			t.hear(p.Source.Addr())
			heard = true
		}
		encrypted = encrypted || kind == rtps.KindSecureBody
		if t.sender == nil || t.sender.ignored {
			continue
		}
		if err := t.submessage(kind); err != nil {
			fault = err
		}
	}
	if fault != nil || encrypted || d.Err() != nil {
		t.hear(p.Source.Addr())
		t.flawed(errors.Join(fault, d.Err()), encrypted)
	}
}

func (t *Tracker) hear(from netip.Addr) {
	if prefix := t.decoder.Source(); t.sender == nil || t.sender.Prefix != prefix {
		if t.sender = t.participant(prefix); t.sender == nil {
			return
		}
	}
	t.sender.hear(t.now, t.decoder.Vendor(), from)
}

// flawed counts a packet that could not be read whole. What was not read may have
// been a HEARTBEAT or a GAP of any of the sender's writers.
func (t *Tracker) flawed(err error, encrypted bool) {
	if encrypted {
		if t.counts.Encrypted++; t.counts.Encrypted == 1 {
			t.counts.FirstEncrypted = t.now
		}
	}
	if errors.Is(err, rtps.ErrMalformed) {
		t.counts.Malformed++
	} else if err != nil {
		t.counts.Truncated++
	}
	if t.sender == nil {
		return
	}
	t.sender.Encrypted = t.sender.Encrypted || encrypted
	if encrypted || t.decoder.Unread() >= rtps.HeartbeatSize { // no GAP is smaller
		t.sender.blind()
	}
}

func (t *Tracker) submessage(kind rtps.Kind) error {
	switch kind {
	case rtps.KindData:
		return t.onData()
	case rtps.KindDataFrag:
		return t.onDataFrag()
	case rtps.KindDataBatch:
		return t.onDataBatch()
	case rtps.KindHeartbeat:
		return t.vital(t.onHeartbeat())
	case rtps.KindHeartbeatBatch:
		return t.vital(t.onHeartbeatBatch())
	case rtps.KindVirtualHeartbeat:
		return t.vital(t.onVirtualHeartbeat())
	case rtps.KindGap:
		return t.vital(t.onGap())
	case rtps.KindAckNack, rtps.KindAckNackBatch:
		return t.onAckNack()
	case rtps.KindNackFrag:
		return t.onNackFrag()
	case rtps.KindAppAck:
		return t.onAppAck()
	default:
		return nil
	}
}

// vital passes on the error of a submessage that lets readers skip samples. A
// reader may have understood it even so.
func (t *Tracker) vital(err error) error {
	if err != nil {
		t.sender.blind()
	}
	return err
}
