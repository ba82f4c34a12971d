package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/google/gopacket/pcapgo"
)

const pcapHeaderLen = 24

// errBlankRecord is what a file system leaves at the end of a file after a
// power cut, and what the simplest decompression bomb consists of.
var errBlankRecord = errors.New("a record is blank")

// pcapOrder recognises the magic numbers for microseconds and nanoseconds.
func pcapOrder(magic string) (binary.ByteOrder, bool) {
	switch magic {
	case "\xd4\xc3\xb2\xa1", "\x4d\x3c\xb2\xa1":
		return binary.LittleEndian, true
	case "\xa1\xb2\xc3\xd4", "\xa1\xb2\x3c\x4d":
		return binary.BigEndian, true
	default:
		return nil, false
	}
}

// pcapFile reads the classic format of tcpdump.
type pcapFile struct {
	records *pcapgo.Reader
	link    LinkType
}

func newPcap(in *bufio.Reader, order binary.ByteOrder) (*pcapFile, error) {
	header, err := in.Peek(pcapHeaderLen)
	if err != nil {
		return nil, err
	}
	// The upper half of the field describes the frame check sequence.
	link := LinkType(order.Uint32(header[20:]) & 0xffff)
	records, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	// pcapgo allocates the declared snap length, and refuses longer frames.
	// Files declare anything from too little to 4 GiB.
	records.SetSnaplen(maxFrame)
	return &pcapFile{records: records, link: link}, nil
}

func (p *pcapFile) next(f *Frame) error {
	data, info, err := p.records.ZeroCopyReadPacketData()
	switch {
	case err == nil && info.Length == 0:
		return errBlankRecord
	case err == nil:
		*f = Frame{Time: info.Timestamp, Link: p.link, Data: data, Length: info.Length}
		return nil
	case errors.Is(err, io.EOF) && info.CaptureLength > 0:
		return io.ErrUnexpectedEOF
	default:
		return err
	}
}

func (*pcapFile) dropped() uint64 { return 0 }
