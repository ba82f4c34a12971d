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

	idPad             = 0x01
	idInfoTimestamp   = 0x09
	idInfoSource      = 0x0c
	idInfoDestination = 0x0e
	idData            = 0x15
	idDataFrag        = 0x16

	flagLittleEndian = 0x01
	flagInvalidate   = 0x02
	entityNotUser    = 0xc0
)

func isRTPS(payload []byte) bool {
	return len(payload) >= rtpsPreamble && payload[4] == rtpsMajor &&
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

// tally counts an RTPS message from where the kernel left off.
func tally(message []byte, done progress, traffic *Traffic, writers *writerTable) {
	if !done.counted {
		traffic.Packets++
		traffic.Bytes += uint64(len(message))
	}
	if len(message) < rtpsHeaderSize {
		return
	}
	var guid [16]byte
	copy(guid[:12], message[8:])
	m, rest := cutSubmessage(message[rtpsHeaderSize:])
	for n := 0; m != nil; n++ {
		id := m[0]
		if id == idInfoSource {
			copy(guid[:12], m[12:])
		}
		if n >= done.submessages {
			traffic.Submessages[id]++
			if (id == idData || id == idDataFrag) && len(m) >= dataHeaderSize && m[15]&entityNotUser == 0 {
				copy(guid[12:], m[12:])
				writers.count(guid, m)
			}
		}
		m, rest = cutSubmessage(rest)
	}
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

// A writerTable counts the samples of up to maxWriters writers.
type writerTable struct {
	counts   map[[16]byte]*WriterCounts
	unlisted uint64
}

func (t *writerTable) count(guid [16]byte, submessage []byte) {
	w := t.counts[guid]
	if w == nil {
		if len(t.counts) == maxWriters {
			t.unlisted++
			return
		}
		if t.counts == nil {
			t.counts = make(map[[16]byte]*WriterCounts)
		}
		w = &WriterCounts{GUID: guid}
		t.counts[guid] = w
	}
	if submessage[0] == idData {
		w.Data++
	} else {
		w.DataFrags++
	}
	w.Bytes += uint64(len(submessage))
}
