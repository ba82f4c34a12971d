package formats

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"
)

// Pcap returns frames of one link type as tcpdump writes them.
func Pcap(frames []Frame) []byte { return pcapAs(le, time.Microsecond)(frames) }

func pcapAs(order binary.AppendByteOrder, tick time.Duration) func([]Frame) []byte {
	return func(frames []Frame) []byte {
		magic, link := uint32(0xa1b2c3d4), uint32(linkEthernet)
		if tick == time.Nanosecond {
			magic = 0xa1b23c4d
		}
		if len(frames) > 0 {
			link = uint32(frames[0].Link)
		}
		file := order.AppendUint16(order.AppendUint16(words(order, magic), 2), 4)
		file = append(file, words(order, 0, 0, 262144, link)...)
		for _, f := range frames {
			ticks := time.Duration(f.Time.Nanosecond()) / tick
			file = append(file, words(order, uint32(f.Time.Unix()), uint32(ticks), uint32(len(f.Data)), uint32(len(f.Data)+f.Cut))...)
			file = append(file, f.Data...)
		}
		return file
	}
}

func words(order binary.AppendByteOrder, values ...uint32) (b []byte) {
	for _, v := range values {
		b = order.AppendUint32(b, v)
	}
	return b
}

func padded(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

// Blocks makes the blocks of a pcapng section in one byte order.
type Blocks struct{ Order binary.AppendByteOrder }

// Block returns a block of any type. Each part of its body is padded.
func (b Blocks) Block(blockType uint32, parts ...[]byte) []byte {
	var body []byte
	for _, part := range parts {
		body = append(body, padded(part)...)
	}
	size := uint32(len(body) + 12)
	return slices.Concat(words(b.Order, blockType, size), body, words(b.Order, size))
}

// Option returns one option of a block.
func (b Blocks) Option(code uint16, value []byte) []byte {
	return append(b.Order.AppendUint16(b.Order.AppendUint16(nil, code), uint16(len(value))), value...)
}

// Section returns a section header.
func (b Blocks) Section() []byte {
	version := b.Order.AppendUint16(b.Order.AppendUint16(nil, 1), 0)
	return b.Block(0x0a0d0d0a, words(b.Order, 0x1a2b3c4d), version, words(b.Order, 1<<32-1, 1<<32-1))
}

// Interface returns an interface description.
func (b Blocks) Interface(link uint16, options ...[]byte) []byte {
	return b.Block(1, append([][]byte{b.Order.AppendUint16(nil, link), words(b.Order, 262144)}, options...)...)
}

// Packet returns an enhanced packet block, whose time is ticks and not f.Time.
func (b Blocks) Packet(id int, ticks uint64, f Frame, options ...[]byte) []byte {
	header := words(b.Order, uint32(id), uint32(ticks>>32), uint32(ticks), uint32(len(f.Data)), uint32(len(f.Data)+f.Cut))
	return b.Block(6, append([][]byte{header, f.Data}, options...)...)
}

// Pcapng returns frames as one section, with an interface for each link type.
func Pcapng(frames []Frame) []byte { return Blocks{le}.section(frames) }

// section gives every second interface a clock in nanoseconds.
func (b Blocks) section(frames []Frame) []byte {
	const optionResolution = 9
	file := b.Section()
	var links []uint16
	for _, f := range frames {
		if !slices.Contains(links, f.Link) {
			file = append(file, b.Interface(f.Link, b.Option(optionResolution, []byte{byte(6 + len(links)%2*3)}))...)
			links = append(links, f.Link)
		}
		id, ticks := slices.Index(links, f.Link), f.Time.UnixMicro()
		if id%2 == 1 {
			ticks = f.Time.UnixNano()
		}
		file = append(file, b.Packet(id, uint64(ticks), f)...)
	}
	return file
}

// sectioned is what cat makes of files from machines of both byte orders. Each
// ends in a block that is not about packets.
func sectioned(frames []Frame) (file []byte) {
	const blockNames = 4
	for i, part := range split(frames, 3) {
		b := Blocks{[]binary.AppendByteOrder{le, be}[i%2]}
		file = slices.Concat(file, b.section(part), b.Block(blockNames, make([]byte, 4)))
	}
	return file
}

func split(frames []Frame, parts int) [][]Frame {
	return slices.Collect(slices.Chunk(frames, (len(frames)+parts-1)/parts))
}

func single(write func([]Frame) []byte, compress ...func([]byte) []byte) func([]Frame) [][]byte {
	return func(frames []Frame) [][]byte {
		file := write(frames)
		for _, c := range compress {
			file = c(file)
		}
		return [][]byte{file}
	}
}

// rotated is a ring of files that has wrapped, so that their names are not in
// order of time. Some have been compressed.
func rotated(frames []Frame) (files [][]byte) {
	for i, part := range split(frames, 12) {
		if files = append(files, Pcap(part)); i%3 == 0 {
			files[i] = Gzip(files[i])
		}
	}
	return slices.Concat(files[5:], files[:5])
}

// perSender splits IPv4 on Ethernet between two files that overlap in time.
func perSender(frames []Frame) [][]byte {
	const lastByteOfSource = 14 + 15
	var sides [2][]Frame
	for _, f := range frames {
		side := f.Data[lastByteOfSource] % 2
		sides[side] = append(sides[side], f)
	}
	return [][]byte{Pcap(sides[0]), Pcapng(sides[1])}
}

// Gzip compresses a file.
func Gzip(file []byte) []byte {
	return compressed(file, func(w io.Writer) (io.WriteCloser, error) { return gzip.NewWriter(w), nil })
}

// Zstd compresses a file.
func Zstd(file []byte) []byte {
	return compressed(file, func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) })
}

func compressed(file []byte, open func(io.Writer) (io.WriteCloser, error)) []byte {
	var out bytes.Buffer
	w, err := open(&out)
	if err == nil {
		_, err = w.Write(file)
	}
	if err == nil {
		err = w.Close()
	}
	if err != nil {
		panic(err) // it all happens in memory
	}
	return out.Bytes()
}
