package ebpf

import (
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

func (r *packetRing) attach(d device) error {
	r.followed = append(r.followed, d.index)
	err := r.setFilter()
	if err != nil {
		r.followed = r.followed[:len(r.followed)-1]
	}
	return err
}

func (r *packetRing) detach(index int) directions {
	r.followed = slices.DeleteFunc(r.followed, func(i int) bool { return i == index })
	_ = r.setFilter() // the old filter does no harm
	return directions{}
}

// setOwn leaves the choice to user space, which must see each datagram to count it.
func (*packetRing) setOwn([]netip.AddrPort) error { return nil }

func (r *packetRing) setFilter() error {
	raw, err := bpf.Assemble(classicFilter(r.followed))
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, instruction := range raw {
		filter[i] = unix.SockFilter{Code: instruction.Op, Jt: instruction.Jt, Jf: instruction.Jf, K: instruction.K}
	}
	return unix.SetsockoptSockFprog(r.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
		&unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// classicFilter returns a classic BPF program, which takes no privilege. It
// spares user space the other interfaces, the second sight of a loopback packet,
// and TCP. It cannot test for the magic, which may lie in a page of a non-linear
// packet that loads from the IP header do not reach on every kernel.
func classicFilter(interfaces []int) []bpf.Instruction {
	const network = 1<<32 - 0x100000 // SKF_NET_OFF: offsets from here count from the IP header
	accept, reject := bpf.RetConstant{Val: blockSize}, bpf.RetConstant{}
	// These run the instruction that follows them only if the test holds.
	ifEqual := func(n uint32) bpf.Instruction { return bpf.JumpIf{Cond: bpf.JumpEqual, Val: n, SkipFalse: 1} }
	ifNot := func(n uint32) bpf.Instruction { return bpf.JumpIf{Cond: bpf.JumpEqual, Val: n, SkipTrue: 1} }
	when := func(n uint32, then ...bpf.Instruction) []bpf.Instruction {
		return append([]bpf.Instruction{bpf.JumpIf{Cond: bpf.JumpEqual, Val: n, SkipFalse: uint8(len(then))}}, then...)
	}

	program := []bpf.Instruction{bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}}
	for i, index := range interfaces {
		program = append(program, ifEqual(uint32(index)), bpf.Jump{Skip: uint32(2*(len(interfaces)-i) - 1)})
	}
	return slices.Concat(program,
		[]bpf.Instruction{reject, bpf.LoadExtension{Num: bpf.ExtLinkLayerType}},
		when(unix.ARPHRD_LOOPBACK, bpf.LoadExtension{Num: bpf.ExtType}, ifEqual(unix.PACKET_OUTGOING), reject),
		[]bpf.Instruction{bpf.LoadExtension{Num: bpf.ExtProto}},
		when(etherTypeIPv4, bpf.LoadAbsolute{Off: network + 9, Size: 1}, ifNot(unix.IPPROTO_UDP), reject, accept),
		when(etherTypeIPv6, bpf.LoadAbsolute{Off: network + 6, Size: 1}, ifEqual(unix.IPPROTO_TCP), reject, accept),
		[]bpf.Instruction{accept},
	)
}
