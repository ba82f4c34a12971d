// Package transport is an RTPS participant that needs no type definitions, and
// the UDP sockets that it talks through. Section numbers are those of DDSI-RTPS 2.5.
//
// # Model
//
// A [Participant] does discovery and reliability. It reads no clock and does no
// I/O: callers pass it datagrams and the time, and send what [Participant.Flush]
// returns. It and all that it returns belong to one goroutine at a time. [Sockets]
// carry its datagrams in batches.
//
// Each other participant is a [Peer], and each of a peer's endpoints a [Remote]. A
// [Handler] hears of both. To read a remote writer, give it a [Sink]. To write to a
// remote reader, have a [Writer] serve it, which returns a [Session].
//
// # Invariants
//
//   - No sample is acknowledged before its Sink calls it durable.
//   - A writer shakes hands with a reader first and numbers samples afterwards, in a
//     Session of that reader's own. So an ACKNACK is proof of receipt.
//   - Samples go only to an address from which their reader has answered.
//   - Counts and sequence numbers never repeat under one GUID, also across a crash, and
//     no reader is announced before it is saved: see [Participant.Unsaved].
//   - All that a peer can grow has a [Limit].
//
// # Where to start
//
// receive.go hands each submessage to its owner, and timer.go runs what is due.
//
//	spdp.go, peer.go            SPDP (8.5.3), and leases
//	sedp.go, builtin_writer.go  SEDP (8.5.4)
//	liveliness.go               participant messages (8.4.13)
//	typelookup.go               the TypeLookup service
//	server*.go                  the Discovery Server of Fast DDS
//	writer_proxy*.go            the reliable reader (8.4.12)
//	writer.go, session*.go      the reliable writer (8.4.9); window.go is its flow control
//	identity.go, renewal.go     what outlasts a crash, and counts that run out
//
// A vendor's quirk is handled where it strikes, with a comment that names the version
// and the test. The tests are scripts on fake time: see script_test.go.
package transport
