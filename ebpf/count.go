package ebpf

import (
	"bytes"
	"encoding/binary"
)

// This file counts in Go exactly as bpf/rtps.h does in the kernel. It finishes
// what the program could not, and does all of it where there is no program.

const (
	rtpsMajor      = 2
	rtpsPreamble   = 8
	rtpsHeaderSize = 20
	dataHeaderSize = 24
	maxWriters     = 2048

	idPad             = 0x01
	idHeartbeat       = 0x07
	idGap             = 0x08
	idInfoTimestamp   = 0x09
	idInfoSource      = 0x0c
	idInfoDestination = 0x0e
	idHeartbeatFrag   = 0x13
	idData            = 0x15
	idDataFrag        = 0x16

	flagLittleEndian = 0x01
	flagInvalidate   = 0x02
	entityNotUser    = 0xc0
)

func isRTPS(payload []byte) bool {
	return len(payload) > 4 && payload[4] == rtpsMajor &&
		(string(payload[:4]) == "RTPS" || string(payload[:4]) == "RTPX")
}

// cutSubmessage splits off the first submessage, or returns nil if there is no
// good one.
func cutSubmessage(b []byte) (submessage, rest []byte) {
	if len(b) < 4 {
		return nil, nil
	}
	id, flags := b[0], b[1]
	size := 4 + int(binary.BigEndian.Uint16(b[2:]))
	if flags&flagLittleEndian != 0 {
		size = 4 + int(binary.LittleEndian.Uint16(b[2:]))
	}
	if size == 4 && id != idPad && id != idInfoTimestamp {
		size = len(b)
	}
	if size > len(b) ||
		id == idInfoTimestamp && flags&flagInvalidate == 0 && size < 12 ||
		id == idInfoDestination && size < 16 ||
		id == idInfoSource && size < 24 {
		return nil, nil
	}
	return b[:size], b[size:]
}

// countMessage counts an RTPS message from where the kernel left off.
func countMessage(message []byte, done progress, traffic *Traffic, writers *writerTable) {
	if !done.counted {
		traffic.Packets++
		traffic.Bytes += uint64(len(message))
	}
	if len(message) < rtpsHeaderSize {
		return
	}
	var (
		writer [16]byte
		midway bool // the writer has been counted a packet
	)
	copy(writer[:12], message[8:])
	m, rest := cutSubmessage(message[rtpsHeaderSize:])
	for n := 0; m != nil; n++ {
		fresh := n >= done.submessages
		if fresh {
			traffic.Submessages[min(int(m[0]), len(traffic.Submessages)-1)]++
		}
		if m[0] == idInfoSource {
			copy(writer[:12], m[12:])
			midway = false
		} else if entity := userWriter(m); entity != nil {
			midway = midway && bytes.Equal(writer[12:], entity)
			copy(writer[12:], entity)
			if fresh {
				writers.count(writer, m, !midway)
			}
			midway = true
		}
		m, rest = cutSubmessage(rest)
	}
}

// userWriter returns the entity id of the application's writer that sent a
// submessage, or nil.
func userWriter(submessage []byte) (entity []byte) {
	if len(submessage) < dataHeaderSize {
		return nil
	}
	switch submessage[0] {
	case idData, idDataFrag:
		entity = submessage[12:16]
	case idHeartbeat, idHeartbeatFrag, idGap:
		entity = submessage[8:12]
	default:
		return nil
	}
	if entity[3]&entityNotUser != 0 {
		return nil
	}
	return entity
}

// segmentSize returns the size of each message in a payload that an offload has
// joined from several, or that of the payload. A packet socket is not told, so
// it looks for a repeat of the RTPS header where a submessage should start.
func segmentSize(payload []byte) int {
	if len(payload) < rtpsHeaderSize {
		return len(payload)
	}
	for rest := payload[rtpsHeaderSize:]; len(rest) > 0; _, rest = cutSubmessage(rest) {
		if bytes.HasPrefix(rest, payload[:rtpsPreamble]) {
			return len(payload) - len(rest)
		}
	}
	return len(payload)
}

// A writerTable counts for up to maxWriters writers.
type writerTable struct {
	counts  map[[16]byte]*WriterCounts
	evicted uint64
}

func (t *writerTable) count(guid [16]byte, submessage []byte, newPacket bool) {
	w := t.counts[guid]
	if w == nil {
		w = t.insert(guid)
	}
	if newPacket {
		w.Packets++
	}
	w.Bytes += uint64(len(submessage))
	switch submessage[0] {
	case idData:
		w.Data++
	case idDataFrag:
		w.DataFrags++
	case idHeartbeat:
		w.Heartbeats++
	case idHeartbeatFrag:
		w.HeartbeatFrags++
	case idGap:
		w.Gaps++
	}
}

// insert adds a writer. In a full table it takes the place of any other.
func (t *writerTable) insert(guid [16]byte) *WriterCounts {
	if t.counts == nil {
		t.counts = make(map[[16]byte]*WriterCounts)
	}
	if len(t.counts) == maxWriters {
		for other := range t.counts {
			delete(t.counts, other)
			break
		}
		t.evicted++
	}
	w := &WriterCounts{GUID: guid}
	t.counts[guid] = w
	return w
}
