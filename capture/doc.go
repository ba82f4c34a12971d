// Package capture turns packet captures into UDP datagrams.
//
// A [Reader] yields the frames of pcap and pcapng input, plain or compressed
// with gzip or zstd. A [Decoder] takes frames from a Reader or a live tap,
// removes their link layers and tunnels, and reassembles IP fragments. A
// [Writer] saves frames or datagrams as pcapng. Reading and decoding allocate
// nothing per frame: each result is a view that lasts until the next call.
//
// Start reading at reader.go for files, and at decoder.go for frames.
//
// A flawed capture still yields what it holds. The flaws are collected as
// [Warning] values, and only input that cannot be read at all is an error.
//
// # Limits
//
// Memory does not grow with the input.
//
//   - A frame holds at most 1 MiB, and a pcapng section 4,096 interfaces.
//     Anything larger is taken for damage.
//   - At most 8 files that overlap in time are merged at once.
//   - Compressed input may expand to 128 MiB, or to 250 times its size if that
//     is more. A zstd window may be 64 MiB.
//   - A fragmented datagram is given up after 30 s, or once 512 newer ones
//     have begun, which bounds reassembly at 32 MiB.
//   - Tunnels nest 4 deep.
//   - There are 64 distinct warnings of each kind, and one that counts the rest.
package capture
