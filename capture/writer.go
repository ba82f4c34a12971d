package capture

import (
	"fmt"
	"io"
	"math"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

const (
	ipv4HeaderLen = 20
	hopLimit      = 64
)

// A Writer saves frames as pcapng, with nanosecond times. It keeps the link
// type and true length of each, and tells interfaces apart, but does not record
// directions. Output is buffered until [Writer.Flush].
type Writer struct {
	out        io.Writer
	file       *pcapgo.NgWriter // nil until the first interface is known
	interfaces map[writerInterface]int
	dropped    uint64 // in this section
	scratch    gopacket.SerializeBuffer
}

type writerInterface struct {
	index int
	link  LinkType
}

// NewWriter returns a Writer to out.
func NewWriter(out io.Writer) *Writer {
	return &Writer{out: out, interfaces: make(map[writerInterface]int), scratch: gopacket.NewSerializeBuffer()}
}

// WriteFrame appends f, after a record of f.Dropped. If f has no data, that
// record is all. Link types above 255, such as [LinkLinuxSLL2], cannot be written.
func (w *Writer) WriteFrame(f *Frame) error {
	id, err := w.interfaceID(writerInterface{f.Interface, f.Link})
	if err != nil {
		return err
	}
	at := f.Time
	if at.Unix() < 0 {
		at = time.Unix(0, 0) // the format has no earlier time
	}
	if f.Dropped > 0 {
		// Statistics hold running totals. Those of all interfaces go to the first.
		w.dropped += f.Dropped
		err = w.file.WriteInterfaceStats(0, pcapgo.NgInterfaceStatistics{
			LastUpdate: at, PacketsDropped: w.dropped, PacketsReceived: pcapgo.NgNoValue64,
		})
	}
	if err != nil || len(f.Data) == 0 {
		return err
	}
	return w.file.WritePacket(gopacket.CaptureInfo{
		Timestamp: at, CaptureLength: len(f.Data), Length: max(f.Length, len(f.Data)), InterfaceIndex: id,
	}, f.Data)
}

// WriteDatagram appends d.Payload as one raw IP frame with valid checksums,
// from d.Source to d.Destination at d.Time.
func (w *Writer) WriteDatagram(d *Datagram) error {
	src, dst := d.Source.Addr().Unmap(), d.Destination.Addr().Unmap()
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	room := maxIPPayload - udpHeaderLen
	switch {
	case src.Is4() && dst.Is4():
		ip = &layers.IPv4{Version: 4, TTL: hopLimit, Protocol: layers.IPProtocolUDP, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}
		room -= ipv4HeaderLen
	case src.Is6() && dst.Is6():
		ip = &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: layers.IPProtocolUDP, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}
	default:
		return fmt.Errorf("a datagram cannot go from %s to %s", d.Source, d.Destination)
	}
	if len(d.Payload) > room {
		return fmt.Errorf("%d bytes do not fit in a UDP datagram, which holds %d", len(d.Payload), room)
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(d.Source.Port()), DstPort: layers.UDPPort(d.Destination.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(w.scratch, options, ip, udp, gopacket.Payload(d.Payload)); err != nil {
		return err
	}
	return w.WriteFrame(&Frame{Time: d.Time, Link: LinkRaw, Data: w.scratch.Bytes(), Interface: d.Interface})
}

// Flush writes out what is buffered. The output is then a valid capture, even
// if it holds no frame.
func (w *Writer) Flush() error {
	if w.file == nil {
		if _, err := w.interfaceID(writerInterface{link: LinkRaw}); err != nil {
			return err
		}
	}
	return w.file.Flush()
}

// interfaceID describes an interface in the file when it is first used.
func (w *Writer) interfaceID(key writerInterface) (id int, err error) {
	if id, ok := w.interfaces[key]; ok {
		return id, nil
	}
	if key.link > math.MaxUint8 {
		return 0, fmt.Errorf("frames of link type %d cannot be written", key.link)
	}
	description := pcapgo.NgInterface{LinkType: layers.LinkType(key.link)}
	if w.file == nil || len(w.interfaces) == maxInterfaces {
		err = w.startSection(description)
	} else {
		id, err = w.file.AddInterface(description)
	}
	if err == nil {
		w.interfaces[key] = id
	}
	return id, err
}

// startSection begins the file, or begins afresh on a host where so many
// interfaces have come and gone that a Reader would refuse another.
func (w *Writer) startSection(first pcapgo.NgInterface) (err error) {
	if w.file != nil {
		if err := w.file.Flush(); err != nil {
			return err
		}
	}
	clear(w.interfaces)
	w.dropped = 0
	w.file, err = pcapgo.NewNgWriterInterface(w.out, first, pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "ackd"}})
	return err
}
