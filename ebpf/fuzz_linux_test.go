package ebpf

import (
	"encoding/binary"
	"slices"
	"testing"
)

// FuzzCountMessage checks that a count comes out the same wherever the kernel leaves off.
func FuzzCountMessage(f *testing.F) {
	header := []byte("RTPS\x02\x03\x01\x10twelve bytes")
	f.Add(slices.Concat(header, submessage(idInfoTimestamp, 0, 12), submessage(idData, 4, 40), submessage(idInfoSource, 0, 24),
		submessage(idDataFrag, 0, 60), submessage(idGap, 0, 32)), 2)
	f.Add(slices.Repeat(slices.Concat(header, submessage(idHeartbeat, 0, 32)), 3), 0)
	f.Fuzz(func(t *testing.T, message []byte, counted int) {
		total := func(done progress) (n uint64) {
			var traffic Traffic
			countMessage(message, done, &traffic, new(writerTable))
			for _, count := range traffic.Submessages {
				n += count
			}
			return n
		}
		all := total(progress{})
		done := min(uint64(counted), all)
		if rest := total(progress{counted: true, submessages: int(done)}); done+rest != all {
			t.Errorf("%d and then %d submessages, of %d", done, rest, all)
		}
		if size := segmentSize(message); size > len(message) || size < min(len(message), rtpsHeaderSize) {
			t.Errorf("segments of %d bytes in %d", size, len(message))
		}
	})
}

// FuzzHeaders checks that no frame sends a packet socket's reader out of bounds.
func FuzzHeaders(f *testing.F) {
	f.Add(ethernetFrame([]byte("RTPS")))
	f.Fuzz(func(t *testing.T, frame []byte) {
		packet := slices.Clone(stripEthernet(frame))
		if at := udpPayloadOffset(packet); at > 0 {
			fitHeaders(packet, at)
			if got := binary.BigEndian.Uint16(packet[at-4:]); got != uint16(len(packet)-at+udpHeaderSize) {
				t.Errorf("a UDP length of %d for a payload of %d", got, len(packet)-at)
			}
		}
	})
}

// FuzzPacketBuffer checks that nothing of one record shows in the next packet.
func FuzzPacketBuffer(f *testing.F) {
	piece := func(offset uint32, content string) []byte {
		return append(binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint32(nil, offset), uint32(len(content))), content...)
	}
	f.Add(slices.Concat(piece(0, "head"), piece(90, "tail")), uint8(2), uint16(100))
	f.Add(slices.Concat(piece(0, "head"), piece(99, "past the end")), uint8(2), uint16(100))
	f.Fuzz(func(t *testing.T, pieces []byte, count uint8, length uint16) {
		c := new(packetBuffer)
		_, _ = c.assemble(pieces, int(count), int(length)) // whether or not it is refused
		packet, err := c.assemble(piece(0, "\x00"), 1, maxPacketSize)
		must(t, err)
		if at := slices.IndexFunc(packet, func(b byte) bool { return b != 0 }); at >= 0 {
			t.Errorf("byte %d was left over", at)
		}
	})
}
