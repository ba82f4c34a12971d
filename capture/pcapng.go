package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/google/gopacket/pcapgo"
)

// Block types and option codes of pcapng (draft-ietf-opsawg-pcapng).
const (
	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockStatistics     = 5
	blockPacket         = 6

	optionPacketFlags = 2
	optionDropCount   = 4 // of a packet: since the one before
	optionDropped     = 5 // of statistics: by the interface, in all
	optionOSDropped   = 7 // of statistics: by the kernel, in all
	optionResolution  = 9

	byteOrderMagic = 0x1a2b3c4d
	blockFraming   = 12 // type, length, and the length again
	maxInterfaces  = 4096
)

var errShortBlock = errors.New("a block is too short for its content")

// pcapngFile reads the format of Wireshark.
type pcapngFile struct {
	blocks  blockFilter
	records *pcapgo.NgReader
	told    uint64 // the drops that a frame has carried
}

func newPcapng(in *bufio.Reader) (*pcapngFile, error) {
	p := &pcapngFile{blocks: blockFilter{in: in}}
	var err error
	p.records, err = pcapgo.NewNgReader(&p.blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	return p, err
}

func (p *pcapngFile) next(f *Frame) error {
	data, info, err := p.records.ZeroCopyReadPacketData()
	if err != nil {
		return err
	}
	if info.Timestamp.IsZero() {
		info.Timestamp = f.Time // a simple packet block has no time of its own
	}
	*f = Frame{
		Time:      info.Timestamp,
		Link:      p.blocks.interfaces[info.InterfaceIndex].link,
		Data:      data,
		Length:    max(info.Length, len(data)),
		Interface: info.InterfaceIndex,
		Direction: p.blocks.direction,
		Dropped:   p.blocks.drops - p.told,
	}
	p.told = p.blocks.drops
	return nil
}

func (p *pcapngFile) dropped() uint64 { return p.blocks.drops }

// A blockFilter stands between a file and pcapgo, which believes every length
// that it reads, takes a cut-off block for the end of the file, and discards
// directions and half of each link type. The filter passes on only whole,
// checked blocks. A Read never spans two of them, so when pcapgo returns a
// packet, the filter still describes that packet.
type blockFilter struct {
	in        *bufio.Reader
	unread    []byte // of the current block, in the buffer of in
	bigEndian bool

	interfaces []ngInterface // of the current section
	direction  Direction
	drops      uint64
}

type ngInterface struct {
	link    LinkType
	snapLen uint32
	drops   uint64 // so far
}

func (b *blockFilter) Read(p []byte) (int, error) {
	for len(b.unread) == 0 {
		if err := b.nextBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// nextBlock consumes one block, and leaves it in unread if pcapgo needs it.
func (b *blockFilter) nextBlock() error {
	head, err := b.in.Peek(blockFraming)
	if err != nil {
		if len(head) > 0 {
			return unexpected(err)
		}
		return err
	}
	kind := b.uint32(head)
	if kind == blockSection {
		b.bigEndian = binary.BigEndian.Uint32(head[8:]) == byteOrderMagic
	}
	size := b.uint32(head[4:])
	if size < blockFraming || size%4 != 0 || size > 1<<30 {
		return fmt.Errorf("a block claims %d bytes", size)
	}
	switch kind {
	case blockSection, blockInterface, blockObsoletePacket, blockSimplePacket, blockStatistics, blockPacket:
	default:
		_, err := b.in.Discard(int(size))
		return unexpected(err)
	}
	if size > readBuffer {
		return fmt.Errorf("a block claims %d bytes", size)
	}
	block, err := b.in.Peek(int(size))
	if err != nil {
		return unexpected(err)
	}
	if b.uint32(block[size-4:]) != size {
		return errors.New("the two lengths of a block differ")
	}
	if err := b.check(kind, block[8:size-4]); err != nil {
		return err
	}
	if kind != blockStatistics {
		b.unread = block
	}
	_, err = b.in.Discard(int(size)) // the bytes stay in place until the next Peek
	return err
}

func (b *blockFilter) check(kind uint32, body []byte) error {
	switch kind {
	case blockSection:
		return b.checkSection(body)
	case blockInterface:
		return b.checkInterface(body)
	case blockStatistics:
		return b.checkStatistics(body)
	case blockSimplePacket:
		return b.checkSimplePacket(body)
	default:
		return b.checkPacket(body)
	}
}

func (b *blockFilter) checkSection(body []byte) error {
	if len(body) < 16 {
		return errShortBlock
	}
	b.interfaces = b.interfaces[:0]
	clear(body[6:8]) // minor versions are compatible, but pcapgo takes only 0
	return b.options(body[16:], func(uint16, []byte) {})
}

func (b *blockFilter) checkInterface(body []byte) error {
	if len(body) < 8 {
		return errShortBlock
	}
	if len(b.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has over %d interfaces", maxInterfaces)
	}
	snapLen := b.uint32(body[4:])
	if snapLen > maxFrame {
		snapLen = 0 // no limit; pcapgo would allocate the declared size
		clear(body[4:8])
	}
	b.interfaces = append(b.interfaces, ngInterface{link: LinkType(b.uint16(body)), snapLen: snapLen})
	var invalid error
	err := b.options(body[8:], func(code uint16, value []byte) {
		if code == optionResolution && !validResolution(value) {
			invalid = errors.New("an interface has an impossible time resolution")
		}
	})
	return errors.Join(err, invalid)
}

// validResolution reports whether the ticks of one second fit in 64 bits.
func validResolution(value []byte) bool {
	if len(value) != 1 {
		return false
	}
	r := pcapgo.NgResolution(value[0])
	return r.Exponent() < 20 || r.Binary() && r.Exponent() < 64
}

func (b *blockFilter) checkStatistics(body []byte) error {
	if len(body) < 12 {
		return errShortBlock
	}
	var total uint64
	err := b.options(body[12:], func(code uint16, value []byte) {
		if (code == optionDropped || code == optionOSDropped) && len(value) == 8 {
			total += b.uint64(value)
		}
	})
	if id := b.uint32(body); uint64(id) < uint64(len(b.interfaces)) {
		b.addDrops(id, total-min(total, b.interfaces[id].drops))
	}
	return err
}

func (b *blockFilter) addDrops(id uint32, n uint64) {
	if uint64(id) < uint64(len(b.interfaces)) {
		n = min(n, math.MaxInt64-b.drops)
		b.interfaces[id].drops += n
		b.drops += n
	}
}

func (b *blockFilter) checkSimplePacket(body []byte) error {
	if len(body) < 4 {
		return errShortBlock
	}
	captured := b.uint32(body)
	if len(b.interfaces) > 0 && b.interfaces[0].snapLen != 0 {
		captured = min(captured, b.interfaces[0].snapLen)
	}
	if uint64(captured) > uint64(len(body)-4) {
		return errShortBlock
	}
	b.direction = DirectionUnknown
	return nil
}

func (b *blockFilter) checkPacket(body []byte) error {
	const fixed = 20
	if len(body) < fixed || uint64(b.uint32(body[12:])) > uint64(len(body)-fixed) {
		return errShortBlock
	}
	b.direction = DirectionUnknown
	return b.options(body[fixed+pad4(int(b.uint32(body[12:]))):], func(code uint16, value []byte) {
		switch {
		case code == optionPacketFlags && len(value) == 4:
			b.direction = [...]Direction{1: Inbound, 2: Outbound, 3: DirectionUnknown}[b.uint32(value)&3]
		case code == optionDropCount && len(value) == 8:
			b.addDrops(b.uint32(body), b.uint64(value))
		}
	})
}

// options visits the options that end a block.
func (b *blockFilter) options(list []byte, visit func(code uint16, value []byte)) error {
	for len(list) >= 4 {
		code, size := b.uint16(list), int(b.uint16(list[2:]))
		if code == 0 {
			break
		}
		// pcapgo adds up the padded size in 16 bits.
		if pad4(size) > min(len(list)-4, 0xffff) {
			return errShortBlock
		}
		visit(code, list[4:4+size])
		list = list[4+pad4(size):]
	}
	return nil
}

func (b *blockFilter) uint16(p []byte) uint16 {
	if b.bigEndian {
		return binary.BigEndian.Uint16(p)
	}
	return binary.LittleEndian.Uint16(p)
}

func (b *blockFilter) uint32(p []byte) uint32 {
	if b.bigEndian {
		return binary.BigEndian.Uint32(p)
	}
	return binary.LittleEndian.Uint32(p)
}

func (b *blockFilter) uint64(p []byte) uint64 {
	if b.bigEndian {
		return binary.BigEndian.Uint64(p)
	}
	return binary.LittleEndian.Uint64(p)
}

func pad4(n int) int { return (n + 3) &^ 3 }

// unexpected is for an end of input in the middle of a record.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
