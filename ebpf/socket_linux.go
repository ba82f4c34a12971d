package ebpf

import (
	"errors"
	"io"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"ackd/capture"
)

const (
	blockSize = 128 << 10 // room for the largest packet
	minBlocks = 2
	// The kernel hands a block over when it is full or this old, so the ring
	// outlasts a pause of its reader by at most this much for each block.
	blockTimeout = 10 * time.Millisecond
)

// A packetRing is the source that needs no eBPF: one packet socket for all
// interfaces, which keeps their packets in order, with a mapped ring of blocks
// (TPACKET_V3). Unlike a socket buffer, such a ring takes no privilege to enlarge.
type packetRing struct {
	fd      int
	file    *os.File // of fd, for the runtime's poller
	conn    syscall.RawConn
	memory  []byte
	blocks  int
	isReady func(uintptr) bool // hasBlock, bound once

	followed []int

	block   int      // the one being read, or awaited
	open    bool     // whether it is being read
	left    uint32   // packets in it
	at      uint32   // the offset of the next one
	losses  []uint64 // before the next block to be opened, the one after it, and so on
	stopped atomic.Bool

	packet   event  // the latest, without its data
	headers  []byte // of the packet in hand, if it is a train of segments
	segments []byte // its payload that has yet to be read
	each     int
	buffer   [maxPacketSize]byte // a view of the ring would not survive Close
}

func openPacketRing(options Options) (*packetRing, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0) // deaf until it is bound
	if err != nil {
		return nil, err
	}
	blocks := max(options.RingSize/blockSize, minBlocks)
	r := &packetRing{fd: fd, blocks: blocks, losses: make([]uint64, blocks+1)}
	r.isReady = func(uintptr) bool { return r.hasBlock(r.block) }
	r.file = os.NewFile(uintptr(fd), "packet socket")
	if err := r.start(); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *packetRing) start() (err error) {
	if r.conn, err = r.file.SyscallConn(); err != nil {
		return err
	}
	if err := unix.SetsockoptInt(r.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V3); err != nil {
		return err
	}
	blocks := uint32(r.blocks)
	if err := unix.SetsockoptTpacketReq3(r.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq3{
		Block_size: blockSize, Block_nr: blocks, Frame_size: blockSize, Frame_nr: blocks,
		Retire_blk_tov: uint32(blockTimeout.Milliseconds()),
	}); err != nil {
		return err
	}
	if r.memory, err = unix.Mmap(r.fd, 0, r.blocks*blockSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return err
	}
	if err := r.setFilter(); err != nil {
		return err
	}
	return unix.Bind(r.fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL)})
}

func (r *packetRing) next(e *event) error {
	for len(r.segments) == 0 {
		if r.left > 0 {
			if r.takePacket(e) {
				return nil
			}
			continue
		}
		if err := r.nextBlock(e); err != nil || e.lost > 0 {
			return err
		}
	}
	n := min(r.each, len(r.segments))
	*e = r.packet
	e.frame.Data = append(append(r.buffer[:0], r.headers...), r.segments[:n]...)
	e.frame.Length = len(e.frame.Data)
	fitHeaders(e.frame.Data, len(r.headers))
	r.segments = r.segments[n:]
	return nil
}

// takePacket moves past the next packet of the block. It reports whether that has
// filled in the event, which it has not for a train of segments.
func (r *packetRing) takePacket(e *event) bool {
	entry := r.memory[r.block*blockSize+int(r.at):]
	header := (*unix.Tpacket3Hdr)(unsafe.Pointer(&entry[0]))
	from := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&entry[unix.SizeofTpacket3Hdr]))
	r.at += header.Next_offset
	r.left--

	packet := entry[header.Mac:][:header.Snaplen]
	if from.Hatype == unix.ARPHRD_ETHER || from.Hatype == unix.ARPHRD_LOOPBACK {
		packet = stripEthernet(packet)
	}
	if len(packet) == 0 || len(packet) > maxPacketSize {
		return false
	}
	*e = event{frame: capture.Frame{
		Time: time.Unix(int64(header.Sec), int64(header.Nsec)), Link: capture.LinkRaw, Length: len(packet),
		Interface: int(from.Ifindex), Direction: capture.Inbound,
	}}
	if from.Pkttype == unix.PACKET_OUTGOING {
		e.frame.Direction = capture.Outbound
	}
	r.packet = *e
	// An offload leaves the checksum to the hardware, or has had it checked there.
	const offloaded = unix.TP_STATUS_CSUMNOTREADY | unix.TP_STATUS_CSUM_VALID
	if at := udpPayloadOffset(packet); at > 0 && header.Status&offloaded != 0 {
		if r.each = segmentSize(packet[at:]); at+r.each < len(packet) {
			r.headers, r.segments = packet[:at], packet[at:]
			return false
		}
	}
	e.frame.Data = append(r.buffer[:0], packet...)
	return true
}

// nextBlock gives the finished block back and opens the next, unless there are
// losses to report before that one.
func (r *packetRing) nextBlock(e *event) error {
	if *e = (event{}); r.open {
		atomic.StoreUint32(&r.blockHeader(r.block).Block_status, unix.TP_STATUS_KERNEL)
		r.open, r.block = false, (r.block+1)%r.blocks
	}
	for {
		ready := r.hasBlock(r.block)
		switch err := r.placeDrops(); {
		case err != nil:
			return err
		case r.losses[0] > 0:
			e.lost, r.losses[0], e.frame.Time = r.losses[0], 0, r.packet.frame.Time
			return nil
		case ready:
			header := r.blockHeader(r.block)
			r.open, r.left, r.at = true, header.Num_pkts, header.Offset_to_first_pkt
			r.losses = append(slices.Delete(r.losses, 0, 1), 0)
			return nil
		case r.stopped.Load():
			return io.EOF
		}
		if err := r.conn.Read(r.isReady); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

// placeDrops notes before which blocks the kernel's latest drops may lie. It drops between
// two blocks: while the ring is full, and also in the instant in which it hands one over.
// It flags each block that it closes until it is asked for the count. So the drops are
// before a flagged block, or before the one that is being filled. All are told at the
// first such place, and one more at each of the others.
func (r *packetRing) placeDrops() error {
	filled := r.filled()
	stats, err := unix.GetsockoptTpacketStatsV3(r.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil || stats.Drops == 0 {
		return err
	}
	drops := uint64(stats.Drops)
	for i := range r.filled() + 1 {
		if i >= filled || r.blockHeader((r.block+i)%r.blocks).Block_status&unix.TP_STATUS_LOSING != 0 {
			r.losses[i], drops = r.losses[i]+drops, 1
		}
	}
	return nil
}

// filled counts the blocks that wait to be read.
func (r *packetRing) filled() (n int) {
	for n < r.blocks && r.hasBlock((r.block+n)%r.blocks) {
		n++
	}
	return n
}

func (r *packetRing) blockHeader(block int) *unix.TpacketHdrV1 {
	descriptor := (*unix.TpacketBlockDesc)(unsafe.Pointer(&r.memory[block*blockSize]))
	return (*unix.TpacketHdrV1)(unsafe.Pointer(&descriptor.Hdr))
}

func (r *packetRing) hasBlock(block int) bool {
	return atomic.LoadUint32(&r.blockHeader(block).Block_status)&unix.TP_STATUS_USER != 0
}

func (r *packetRing) stop() {
	time.Sleep(3 * blockTimeout) // for the kernel to hand over the block that it is filling
	r.stopped.Store(true)
	_ = r.file.SetReadDeadline(time.Now()) // fails only on a closed socket, which nobody waits for
}

// The kernel counts nothing on this path.

func (*packetRing) traffic(int) (directions, error)            { return directions{}, nil }
func (*packetRing) writers(func(WriterCounts)) (uint64, error) { return 0, nil }

func (r *packetRing) Close() error {
	err := r.file.Close()
	if r.memory != nil {
		err = errors.Join(err, unix.Munmap(r.memory))
	}
	return err
}
