package capture

import (
	"bufio"
	"errors"
	"fmt"
	"time"

	"github.com/google/gopacket/pcapgo"
)

const (
	pcapHeaderLen = 24
	pcapRecordLen = 16
)

// errBlankRecord is what a file system leaves at the end of a file after a
// power cut, and what the simplest decompression bomb consists of.
var errBlankRecord = errors.New("a record is blank")

// A pcapFlavour is what the magic number of a pcap file tells.
type pcapFlavour struct {
	byteOrder
	tick time.Duration
}

var pcapFlavours = map[string]pcapFlavour{
	"\xd4\xc3\xb2\xa1": {byteOrder{big: false}, time.Microsecond},
	"\x4d\x3c\xb2\xa1": {byteOrder{big: false}, time.Nanosecond},
	"\xa1\xb2\xc3\xd4": {byteOrder{big: true}, time.Microsecond},
	"\xa1\xb2\x3c\x4d": {byteOrder{big: true}, time.Nanosecond},
}

// pcapFile reads the classic format of tcpdump. pcapgo checks the header, but
// records are read in place, since pcapgo would copy each.
type pcapFile struct {
	in *bufio.Reader
	pcapFlavour
	link LinkType
}

func newPcap(in *bufio.Reader, flavour pcapFlavour) (*pcapFile, error) {
	header, err := in.Peek(pcapHeaderLen)
	if err != nil {
		return nil, err
	}
	// The upper half of the field describes the frame check sequence.
	link := LinkType(flavour.uint32(header[20:]) & 0xffff)
	_, err = pcapgo.NewReader(in)
	return &pcapFile{in: in, pcapFlavour: flavour, link: link}, err
}

func (p *pcapFile) next(f *Frame) error {
	record, err := peekRecord(p.in, pcapRecordLen)
	if err != nil {
		return err
	}
	captured, length := p.uint32(record[8:]), p.uint32(record[12:])
	switch {
	case length == 0:
		return errBlankRecord
	case captured > min(length, maxFrame):
		return fmt.Errorf("a record claims %d bytes of a frame of %d", captured, length)
	}
	if record, err = peekRecord(p.in, pcapRecordLen+int(captured)); err != nil {
		return err
	}
	f.Time = time.Unix(int64(p.uint32(record)), int64(p.uint32(record[4:]))*int64(p.tick)).UTC()
	f.Link, f.Data, f.Length = p.link, record[pcapRecordLen:], int(length)
	_, err = p.in.Discard(len(record))
	return err
}

func (*pcapFile) dropped() uint64 { return 0 }
