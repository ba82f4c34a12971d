// Package ebpf taps the RTPS traffic of a Linux host without copying the
// applications' payloads out of the kernel.
//
// A kernel program finds RTPS on any UDP port, counts it, and passes up the
// control submessages, the headers of DATA and DATA_FRAG, and all of discovery.
// [Tap.Read] puts each packet together again with zeros in place of the payload,
// so an ordinary decoder can read it. The tap never drops or changes a packet,
// and the kernel removes it when the process ends, however it ends.
//
// Of an application's sample it passes up the inline QoS and at most the payload's
// encapsulation header, and of what DDS Security has encrypted the wrappers. Serialized
// keys, ros_discovery_info and Connext's batches come up whole. Segmentation-offloaded
// buffers are taken apart. Under TCX the program runs first, and hands on to the others.
//
// A Tap works in the network namespace of the process. On other systems the
// package compiles, and [Open] fails.
//
// To read the source, start at bpf/tap.c, which takes a packet through udp.h and
// rtps.h to record.h. ring_linux.go turns records back into packets, and
// interfaces.go counts what the kernel left uncounted. socket_linux.go does
// without eBPF.
//
// # Limits
//
//   - The program walks 240 submessages in a packet. A longer chain comes up
//     whole and is counted in user space, as are IP fragments out of order.
//   - It follows 256 interfaces and 4,096 fragmented datagrams at a time, and
//     counts for 2,048 writers on each CPU.
//   - Past about a thousand writers, the counts of some start again. A packet on
//     loopback counts once, as incoming, and vendors' submessage ids from 0x3f up
//     count as unknown. The kernel's counts stay exact when the ring is full.
//   - Packets in an interface's first milliseconds may pass unseen.
//   - Timestamps are coarser in a burst. After 64 packets in one tick of the kernel,
//     the clock is read for every sixteenth.
//   - Fragments that user space must put together to count take up to 32 MiB
//     for each interface and direction.
//   - It does not look into tunnels. Tap the tunnel's own interface.
package ebpf
