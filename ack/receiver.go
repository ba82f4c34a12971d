package ack

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"

	"ackd/rtps"
)

// A receiver walks the submessages of each packet, as the specification's message
// receiver does (8.3.4), and hands each to the writer and the pairs that it concerns.
type receiver struct {
	dir       *directory
	discovery discovery
	counts    Counts
	in        envelope
	data      rtps.Data // the current sample, which an Event points to
}

func (r *receiver) packet(p *Packet) {
	payload, length := p.Payload, max(p.Length, len(p.Payload))
	for size := segmentSize(payload); size > 0 && len(payload) > size; payload, length = payload[size:], length-size {
		r.message(p, payload[:size], size)
	}
	r.message(p, payload, length)
}

// segmentSize returns the size of the messages in a packet that was captured before
// segmentation offload cut it up, or else 0. Such a packet has its header again where a
// submessage should begin. See TestAnOffloadedTrainIsReadAsItsMessages.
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

func (r *receiver) message(p *Packet, payload []byte, length int) {
	d := &r.in
	if err := d.ResetTruncated(payload, length); err != nil && errors.Is(err, rtps.ErrNotRTPS) {
		return
	}
	r.dir.begin(Moment{p.Time, p.Frame})
	r.in.to = p.Destination
	r.counts.Packets++
	var fault error
	var encrypted, heard bool
	for d.Next() {
		kind := d.Kind()
		r.counts.Submessages[kind]++
		if !heard || kind == rtps.KindInfoSource {
			r.hear(p.Source.Addr())
			heard = true
		}
		encrypted = encrypted || kind == rtps.KindSecureBody
		if r.in.sender == nil || r.in.sender.ignored {
			continue
		}
		if err := r.submessage(kind); err != nil {
			fault = err
		}
	}
	if fault != nil || encrypted || d.Err() != nil {
		r.hear(p.Source.Addr())
		r.noteUnreadable(errors.Join(fault, d.Err()), encrypted)
	}
}

// hear finds the sender, which is most often that of the packet before.
func (r *receiver) hear(from netip.Addr) {
	if prefix := r.in.Source(); r.in.sender == nil || r.in.sender.Prefix != prefix || r.in.sender.forgotten {
		if r.in.sender = r.dir.findParticipant(prefix); r.in.sender == nil {
			return
		}
	}
	r.in.sender.hear(r.dir.now, r.in.Vendor(), from)
}

// noteUnreadable counts a packet that could not be read whole. What was not read may have
// been a HEARTBEAT or a GAP of any of the sender's writers.
func (r *receiver) noteUnreadable(err error, encrypted bool) {
	if encrypted {
		if r.counts.Encrypted++; r.counts.Encrypted == 1 {
			r.counts.FirstEncrypted = r.dir.now
		}
	}
	if errors.Is(err, rtps.ErrMalformed) {
		r.counts.Malformed++
	} else if err != nil {
		r.counts.Truncated++
	}
	if r.in.sender == nil {
		return
	}
	r.in.sender.Encrypted = r.in.sender.Encrypted || encrypted
	if encrypted || r.in.Unread() >= rtps.HeartbeatSize { // no GAP is smaller
		r.in.sender.blind()
	}
}

func (r *receiver) submessage(kind rtps.Kind) error {
	switch kind {
	case rtps.KindData:
		return r.onData()
	case rtps.KindDataFrag:
		return r.onDataFrag()
	case rtps.KindDataSession:
		return r.onDataSession()
	case rtps.KindDataBatch:
		return r.onDataBatch()
	case rtps.KindHeartbeat:
		return r.blindOnError(r.onHeartbeat())
	case rtps.KindHeartbeatBatch, rtps.KindHeartbeatSession:
		return r.blindOnError(r.onHeartbeatBatch())
	case rtps.KindVirtualHeartbeat:
		return r.blindOnError(r.onVirtualHeartbeat())
	case rtps.KindGap:
		return r.blindOnError(r.onGap())
	case rtps.KindAckNack, rtps.KindAckNackBatch, rtps.KindAckNackSession:
		return r.onAckNack()
	case rtps.KindNackFrag:
		return r.onNackFrag()
	case rtps.KindAppAck:
		return r.onAppAck()
	default:
		if id, may := r.in.MayHideSamples(); may {
			r.counts.noteUnread(r.in.Vendor(), id, r.dir.now)
		}
		return nil
	}
}

// blindOnError passes on the error of a HEARTBEAT or a GAP, and makes the sender's
// writers blind: a reader may have understood it, and skipped samples.
func (r *receiver) blindOnError(err error) error {
	if err != nil {
		r.in.sender.blind()
	}
	return err
}
