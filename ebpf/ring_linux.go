package ebpf

import (
	"encoding/binary"
	"errors"
	"io"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"ackd/capture"
)

// A reader that has caught up stays away for a while, since each wake-up costs
// as much as hundreds of packets. The pause is shorter when the ring fills fast.
const (
	longPause  = 20 * time.Millisecond
	shortPause = 2 * time.Millisecond
	calmShare  = 8 // a long pause must fill less than this fraction of the ring
)

const (
	recordHeaderSize = int(unsafe.Sizeof(bpfRecord{}))
	pieceHeaderSize  = 8
)

var errRecord = errors.New("the kernel program wrote a record that makes no sense")

// A ringReader turns the program's records back into packets.
type ringReader struct {
	ring    *ringbuf.Reader
	record  ringbuf.Record
	packet  packetBuffer
	busy    bool // a record has come since the last pause
	pause   time.Duration
	stopped atomic.Bool

	lost         *ebpf.Variable
	lostInKernel uint64
	lostReported uint32 // wraps, as the count in a record does

	opened   time.Time
	openedAt time.Duration // by the kernel's clock
	latest   time.Duration
}

func newRingReader(ring *ebpf.Map, lost *ebpf.Variable) (*ringReader, error) {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return nil, err
	}
	r := &ringReader{lost: lost, pause: shortPause, opened: time.Now(), openedAt: time.Duration(now.Nano())}
	var err error
	r.ring, err = ringbuf.NewReader(ring)
	return r, err
}

func (r *ringReader) next(e *event) error {
	for {
		if r.ring.AvailableBytes() == 0 {
			if done, err := r.idle(e); done || err != nil {
				return err
			}
		}
		if err := r.ring.ReadInto(&r.record); err == nil {
			r.busy = true
			return r.decode(r.record.RawSample, e)
		} else if !errors.Is(err, ringbuf.ErrFlushed) {
			return err
		}
	}
}

// idle does what is due when the ring has run empty, and reports whether that
// has filled in the event.
func (r *ringReader) idle(e *event) (bool, error) {
	if r.busy {
		r.busy = false
		time.Sleep(r.pause)
		filled := int64(r.ring.AvailableBytes()) * int64(longPause/r.pause)
		if r.pause = shortPause; filled > 0 && filled < int64(r.ring.BufferSize()/calmShare) {
			r.pause = longPause
		}
	}
	stopped := r.stopped.Load()
	if err := r.lost.Get(&r.lostInKernel); err != nil {
		return false, err
	}
	// Only a ring that is empty after the count was read puts those losses
	// after every record so far.
	if r.ring.AvailableBytes() > 0 {
		return false, nil
	}
	if lost := r.newLosses(uint32(r.lostInKernel)); lost > 0 {
		*e = event{lost: lost}
		e.frame.Time = r.timeOf(r.openedAt + time.Since(r.opened))
		return true, nil
	}
	if stopped {
		return false, io.EOF
	}
	return false, nil
}

// newLosses returns how far the kernel's count is past what has been reported.
// A record from another CPU may carry an older count.
func (r *ringReader) newLosses(count uint32) uint64 {
	n := int32(count - r.lostReported)
	if n <= 0 {
		return 0
	}
	r.lostReported = count
	return uint64(n)
}

// timeOf converts from the kernel's clock. CPUs read that clock before they
// queue for the ring, so it is kept from running backwards here.
func (r *ringReader) timeOf(monotonic time.Duration) time.Time {
	r.latest = max(r.latest, monotonic)
	return r.opened.Add(r.latest - r.openedAt)
}

func (r *ringReader) decode(record []byte, e *event) error {
	if len(record) < recordHeaderSize {
		return errRecord
	}
	header := (*bpfRecord)(unsafe.Pointer(unsafe.SliceData(record)))
	has := func(flag bpfRecordFlag) bool { return bpfRecordFlag(header.Flags)&flag != 0 }
	packet, err := r.packet.assemble(record[recordHeaderSize:], int(header.Pieces), int(header.Length))
	if err != nil {
		return err
	}
	if has(bpfRecordFlagRECORD_SEGMENT) {
		fitHeaders(packet, r.packet.filled[0].end)
	}
	e.frame = capture.Frame{
		Time: r.timeOf(time.Duration(header.Time)), Link: capture.LinkRaw, Data: packet, Length: len(packet),
		Interface: int(header.Ifindex), Direction: capture.Inbound,
	}
	if has(bpfRecordFlagRECORD_EGRESS) {
		e.frame.Direction = capture.Outbound
	}
	e.lost = r.newLosses(header.Lost)
	e.progress = progress{
		counted: has(bpfRecordFlagRECORD_COUNTED), submessages: int(header.Submessages),
		finished: has(bpfRecordFlagRECORD_FINISHED), settled: has(bpfRecordFlagRECORD_SETTLED),
	}
	return nil
}

func (r *ringReader) stop() {
	r.stopped.Store(true)
	_ = r.ring.Flush() // fails only on a closed ring, which nobody waits for
}

// A packetBuffer is zero but for the pieces of the last packet, so that a packet costs
// what was kept of it and not its whole length.
type packetBuffer struct {
	bytes  [maxPacketSize]byte
	filled []struct{ start, end int }
}

// assemble lays out the pieces of a record as a packet of the given length.
func (c *packetBuffer) assemble(pieces []byte, count, length int) ([]byte, error) {
	for _, span := range c.filled {
		clear(c.bytes[span.start:span.end])
	}
	c.filled = c.filled[:0]
	if count == 0 || length > len(c.bytes) {
		return nil, errRecord
	}
	for range count {
		if len(pieces) < pieceHeaderSize {
			return nil, errRecord
		}
		start, size := int64(binary.NativeEndian.Uint32(pieces)), int64(binary.NativeEndian.Uint32(pieces[4:]))
		pieces = pieces[pieceHeaderSize:]
		if size > int64(len(pieces)) || start+size > int64(length) {
			return nil, errRecord
		}
		copy(c.bytes[start:], pieces[:size])
		c.filled = append(c.filled, struct{ start, end int }{int(start), int(start + size)})
		pieces = pieces[size:]
	}
	return c.bytes[:length:length], nil
}
