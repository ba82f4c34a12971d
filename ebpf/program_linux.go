package ebpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// A program is the kernel program as a source, at the TCX hooks or as a socket
// filter. Nothing is pinned: all of it hangs on file descriptors.
type program struct {
	*ringReader
	path     Path
	objects  *ebpf.Collection
	attached map[int][]io.Closer
	slots    [maxInterfaces]int // the index of the interface in each, or 0
}

func loadProgram(path Path, options Options) (*program, error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	cpus, err := ebpf.PossibleCPU()
	if err != nil {
		return nil, err
	}
	spec.Maps[bpfMapDrafts].MaxEntries = uint32(cpus)
	spec.Maps[bpfMapRing].MaxEntries = uint32(options.RingSize)
	if err := spec.Variables[bpfVarDirect].Set(path == TCX); err != nil {
		return nil, err
	}
	// Each type of program takes its own privilege to load.
	if path == TCX {
		delete(spec.Programs, bpfProgAckdFilter)
	} else {
		delete(spec.Programs, bpfProgAckdTcx)
		delete(spec.Programs, bpfProgAckdEgress)
	}
	objects, err := ebpf.NewCollection(spec)
	if err != nil {
		return nil, err
	}
	p := &program{path: path, objects: objects, attached: make(map[int][]io.Closer)}
	if err = p.setOwn(options.Own); err == nil && path == TCX {
		err = objects.Maps[bpfMapShared].Put(uint32(0), objects.Programs[bpfProgAckdTcx])
	}
	if err == nil {
		p.ringReader, err = newRingReader(objects.Maps[bpfMapRing], objects.Variables[bpfVarLost])
	}
	if err != nil {
		objects.Close()
		return nil, err
	}
	return p, nil
}

func (p *program) setOwn(own []netip.AddrPort) error {
	var endpoints [MaxOwn]bpfEndpoint
	var ports uint64
	for i, endpoint := range own {
		address := endpoint.Addr().As16()
		if _, err := binary.Decode(address[:], binary.NativeEndian, &endpoints[i].Address.Word); err != nil {
			return err
		}
		endpoints[i].Port = uint32(networkOrder(endpoint.Port()))
		ports |= 1 << (endpoint.Port() % 64)
	}
	// The program leaves the table alone while it has no ports.
	v := p.objects.Variables
	return errors.Join(v[bpfVarOwnPorts].Set(uint64(0)),
		v[bpfVarOwn].Set(endpoints), v[bpfVarOwnCount].Set(uint32(len(own))), v[bpfVarOwnPorts].Set(ports))
}

// networkOrder returns the number that lies in memory as n does on the wire.
func networkOrder(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}

// register makes the program take the packets of an interface.
func (p *program) register(d device) error {
	entry := bpfInterface{Ifindex: uint32(d.index)}
	if d.ethernet {
		entry.Ethernet = 1
	}
	for i := range maxInterfaces {
		if slot := (d.index + i) % maxInterfaces; p.slots[slot] == 0 {
			return p.fillSlot(slot, entry)
		}
	}
	return errTooManyInterfaces
}

func (p *program) fillSlot(slot int, entry bpfInterface) error {
	err := p.objects.Maps[bpfMapInterfaces].Put(uint32(slot), slices.Repeat([]bpfInterface{entry}, ebpf.MustPossibleCPU()))
	if err == nil {
		p.slots[slot] = int(entry.Ifindex)
	}
	return err
}

func (p *program) attach(d device) error {
	err := p.register(d)
	if err != nil {
		return err
	}
	if p.path == SocketFilter {
		err = p.attachFilter(d)
	} else if err = p.attachTCX(d, bpfProgAckdTcx, ebpf.AttachTCXIngress); err == nil && !d.loopback {
		err = p.attachTCX(d, bpfProgAckdEgress, ebpf.AttachTCXEgress)
	}
	if err != nil {
		p.detach(d.index)
	}
	if errors.Is(err, unix.ENODEV) {
		return errVanished
	}
	return err
}

// attachTCX goes to the head of the hook, where no other program's verdict can
// hide a packet. The program always hands on to the next.
func (p *program) attachTCX(d device, name string, hook ebpf.AttachType) error {
	l, err := link.AttachTCX(link.TCXOptions{Interface: d.index, Program: p.objects.Programs[name], Attach: hook, Anchor: link.Head()})
	if err != nil {
		return err
	}
	p.attached[d.index] = append(p.attached[d.index], l)
	return nil
}

// attachFilter binds a packet socket to the interface. The kernel keeps it bound
// while the interface goes down and up.
func (p *program) attachFilter(d device) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0) // deaf until it is bound
	if err != nil {
		return err
	}
	p.attached[d.index] = append(p.attached[d.index], os.NewFile(uintptr(fd), "packet socket"))
	if d.loopback {
		if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1); err != nil {
			return err
		}
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, p.objects.Programs[bpfProgAckdFilter].FD()); err != nil {
		return err
	}
	return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: d.index})
}

// detach ignores errors: a descriptor is closed whatever close returns, and the
// table entry is one that attach made.
func (p *program) detach(index int) directions {
	for _, attachment := range p.attached[index] {
		_ = attachment.Close()
	}
	delete(p.attached, index)
	counted, _ := p.traffic(index)
	_ = p.fillSlot(slices.Index(p.slots[:], index), bpfInterface{})
	return counted
}

func (p *program) traffic(index int) (sum directions, err error) {
	var perCPU []bpfInterface
	if err := p.objects.Maps[bpfMapInterfaces].Lookup(uint32(slices.Index(p.slots[:], index)), &perCPU); err != nil {
		return sum, err
	}
	for cpu := range perCPU {
		for way := range sum {
			t := &perCPU[cpu].Traffic[way]
			sum[way].add(&Traffic{Packets: t.Packets, Bytes: t.Bytes, Submessages: t.Submessages})
		}
	}
	return sum, nil
}

func (p *program) writers(add func(WriterCounts)) (evicted uint64, err error) {
	const batch = 256
	var (
		cursor ebpf.MapBatchCursor
		slots  = make([]uint32, batch)
		perCPU = make([]bpfWriter, batch*ebpf.MustPossibleCPU())
	)
	for more := true; more; {
		n, err := p.objects.Maps[bpfMapWriters].BatchLookup(&cursor, slots, perCPU, nil)
		if more = err == nil; !more && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return 0, fmt.Errorf("writers: %w", err)
		}
		for _, w := range perCPU[:n*ebpf.MustPossibleCPU()] {
			if w.Bytes > 0 {
				add(WriterCounts{
					GUID: *(*[16]byte)(unsafe.Pointer(&w.Guid)), Packets: w.Packets, Bytes: w.Bytes,
					Data: w.Sent[bpfSentSENT_DATA], DataFrags: w.Sent[bpfSentSENT_DATA_FRAG], Gaps: w.Sent[bpfSentSENT_GAP],
					Heartbeats: w.Sent[bpfSentSENT_HEARTBEAT], HeartbeatFrags: w.Sent[bpfSentSENT_HEARTBEAT_FRAG],
				})
			}
		}
	}
	err = p.objects.Variables[bpfVarEvicted].Get(&evicted)
	return evicted, err
}

func (p *program) Close() error {
	defer p.objects.Close()
	return p.ring.Close()
}
