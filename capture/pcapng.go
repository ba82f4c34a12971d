package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"time"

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
	optionTimeOffset  = 14

	byteOrderMagic = 0x1a2b3c4d
	blockFraming   = 12 // type, length, and the length again
	maxInterfaces  = 4096
)

var errShortBlock = errors.New("a block is too short for its content")

// pcapngFile reads the format of Wireshark. It stands in for pcapgo.NgReader,
// which believes every length that it reads, takes a cut-off block for the end
// of the file, gets clocks in seconds and in powers of two wrong, and discards
// directions, drop counts and half of each link type.
type pcapngFile struct {
	in *bufio.Reader
	byteOrder
	interfaces []ngInterface // of the current section
	drops      uint64
	told       uint64 // the drops that frames have carried
}

type ngInterface struct {
	link           LinkType
	snapLen        uint32
	ticksPerSecond uint64
	offset         int64  // seconds to add to each time
	drops          uint64 // so far
}

func newPcapng(in *bufio.Reader) (*pcapngFile, error) {
	p := &pcapngFile{in: in}
	_, body, err := p.nextBlock()
	if err != nil {
		return nil, err
	}
	return p, p.readSection(body)
}

func (p *pcapngFile) next(f *Frame) error {
	for {
		kind, body, err := p.nextBlock()
		if err != nil {
			return err
		}
		switch kind {
		case blockPacket, blockObsoletePacket:
			return p.readPacket(kind, body, f)
		case blockSimplePacket:
			return p.readSimplePacket(body, f)
		case blockSection:
			err = p.readSection(body)
		case blockInterface:
			err = p.readInterface(body)
		case blockStatistics:
			err = p.readStatistics(body)
		}
		if err != nil {
			return err
		}
	}
}

func (p *pcapngFile) dropped() uint64 { return p.drops }

// nextBlock returns a body that lasts until the next call. That of a block of
// no interest is skipped, whatever its size.
func (p *pcapngFile) nextBlock() (kind uint32, body []byte, err error) {
	head, err := peekRecord(p.in, blockFraming)
	if err != nil {
		return 0, nil, err
	}
	if kind = p.uint32(head); kind == blockSection {
		p.big = binary.BigEndian.Uint32(head[8:]) == byteOrderMagic
	}
	size := p.uint32(head[4:])
	wanted := kind == blockPacket || kind == blockSection || kind == blockStatistics || kind >= blockInterface && kind <= blockSimplePacket
	if size < blockFraming || size%4 != 0 || size > 1<<30 || wanted && size > readBuffer {
		return 0, nil, fmt.Errorf("a block claims %d bytes", size)
	}
	if wanted {
		block, err := peekRecord(p.in, int(size))
		if err != nil {
			return 0, nil, err
		}
		if p.uint32(block[size-4:]) != size {
			return 0, nil, errors.New("the two lengths of a block differ")
		}
		body = block[8 : size-4]
	}
	_, err = p.in.Discard(int(size))
	return kind, body, unexpected(err)
}

func (p *pcapngFile) readSection(body []byte) error {
	switch {
	case len(body) < 16:
		return errShortBlock
	case p.uint32(body) != byteOrderMagic:
		return errors.New("a section has no byte order")
	case p.uint16(body[4:]) != 1:
		return fmt.Errorf("a section is of pcapng version %d, and only 1 is known", p.uint16(body[4:]))
	}
	p.interfaces = p.interfaces[:0]
	return nil
}

func (p *pcapngFile) readInterface(body []byte) error {
	if len(body) < 8 {
		return errShortBlock
	}
	if len(p.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has over %d interfaces", maxInterfaces)
	}
	i := ngInterface{link: LinkType(p.uint16(body)), snapLen: p.uint32(body[4:]), ticksPerSecond: 1e6}
	err := p.options(body[8:], func(code uint16, value []byte) {
		switch {
		case code == optionResolution && len(value) == 1:
			i.ticksPerSecond = ticksPerSecond(pcapgo.NgResolution(value[0]))
		case code == optionTimeOffset && len(value) == 8:
			i.offset = int64(p.uint64(value))
		}
	})
	if i.ticksPerSecond == 0 {
		return errors.New("an interface has an impossible time resolution")
	}
	p.interfaces = append(p.interfaces, i)
	return err
}

// ticksPerSecond returns 0 if they do not fit in 64 bits.
func ticksPerSecond(r pcapgo.NgResolution) uint64 {
	switch {
	case r.Binary():
		return 1 << r.Exponent()
	case r.Exponent() < 20:
		return uint64(math.Pow10(int(r.Exponent())))
	default:
		return 0
	}
}

func (i *ngInterface) time(ticks uint64) time.Time {
	high, low := bits.Mul64(ticks%i.ticksPerSecond, uint64(time.Second))
	nanoseconds, _ := bits.Div64(high, low, i.ticksPerSecond)
	// Later times could not be written as JSON, nor subtracted from one another.
	const latest = math.MaxUint32
	seconds := int64(min(ticks/i.ticksPerSecond, latest)) + min(i.offset, latest)
	return time.Unix(min(max(seconds, 0), latest), int64(nanoseconds)).UTC()
}

func (p *pcapngFile) readStatistics(body []byte) error {
	if len(body) < 12 {
		return errShortBlock
	}
	i, err := p.interfaceOf(p.uint32(body))
	if err != nil {
		return err
	}
	var total uint64
	err = p.options(body[12:], func(code uint16, value []byte) {
		if (code == optionDropped || code == optionOSDropped) && len(value) == 8 {
			total += p.uint64(value)
		}
	})
	p.addDrops(i, total-min(total, i.drops))
	return err
}

func (p *pcapngFile) addDrops(i *ngInterface, n uint64) {
	n = min(n, math.MaxInt64-p.drops)
	i.drops += n
	p.drops += n
}

func (p *pcapngFile) interfaceOf(id uint32) (*ngInterface, error) {
	if uint64(id) >= uint64(len(p.interfaces)) {
		return nil, fmt.Errorf("a block is of interface %d, which was not described", id)
	}
	return &p.interfaces[id], nil
}

func (p *pcapngFile) readPacket(kind uint32, body []byte, f *Frame) error {
	const fixed = 20
	if len(body) < fixed || uint64(p.uint32(body[12:])) > uint64(len(body)-fixed) {
		return errShortBlock
	}
	id, captured := p.uint32(body), int(p.uint32(body[12:]))
	if kind == blockObsoletePacket {
		id = uint32(p.uint16(body))
	}
	i, err := p.interfaceOf(id)
	if err != nil {
		return err
	}
	f.Time = i.time(uint64(p.uint32(body[4:]))<<32 | uint64(p.uint32(body[8:])))
	f.Link, f.Interface, f.Direction = i.link, int(id), DirectionUnknown
	f.Data, f.Length = body[fixed:fixed+captured], max(int(p.uint32(body[16:])), captured)
	err = p.options(body[fixed+pad4(captured):], func(code uint16, value []byte) {
		switch {
		case code == optionPacketFlags && len(value) == 4:
			f.Direction = [...]Direction{1: Inbound, 2: Outbound, 3: DirectionUnknown}[p.uint32(value)&3]
		case code == optionDropCount && len(value) == 8:
			p.addDrops(i, p.uint64(value))
		}
	})
	f.Dropped, p.told = p.drops-p.told, p.drops
	return err
}

// readSimplePacket leaves the time as it was, since the block has none.
func (p *pcapngFile) readSimplePacket(body []byte, f *Frame) error {
	i, err := p.interfaceOf(0)
	if err != nil {
		return err
	}
	if len(body) < 4 {
		return errShortBlock
	}
	length := p.uint32(body)
	captured := length
	if i.snapLen != 0 {
		captured = min(length, i.snapLen)
	}
	if uint64(captured) > uint64(len(body)-4) {
		return errShortBlock
	}
	*f = Frame{Time: f.Time, Link: i.link, Data: body[4 : 4+captured], Length: int(length)}
	return nil
}

// options visits the options that end a block.
func (p *pcapngFile) options(list []byte, visit func(code uint16, value []byte)) error {
	for len(list) >= 4 {
		code, size := p.uint16(list), int(p.uint16(list[2:]))
		if code == 0 {
			break
		}
		if pad4(size) > len(list)-4 {
			return errShortBlock
		}
		visit(code, list[4:4+size])
		list = list[4+pad4(size):]
	}
	return nil
}

func pad4(n int) int { return (n + 3) &^ 3 }
