// Package ack works out, from RTPS traffic alone, which reader has which sample.
// It does no I/O and reads no clock.
//
// An ACKNACK means "stop sending", and also passes samples that the reader never
// got. So a [Tracker] gives each sample one of three answers:
//
//   - Received: all of it was seen going to the reader, the reader then
//     acknowledged it, and nothing had allowed the reader to skip it: no GAP, no
//     HEARTBEAT that starts after it, no join, and no packet that went unseen.
//   - Uncertain: the reader acknowledged it, but may have skipped it.
//   - Missing: it was never sent to the reader, was asked for and not sent again,
//     or was never acknowledged.
//
// Whatever is unknown or past a [Limit] moves a sample down that list, never up.
// The proof needs both directions of the traffic, in the order in which one of the
// two hosts saw it. Memory follows the endpoints and the holes, not the samples.
//
// # Parts
//
// A packet passes through these, each of which calls only those below it.
//
//	receiver   walks the submessages, and finds whom each is for   receiver.go, from_*.go
//	discovery  reads SPDP, SEDP and the lists of ROS 2 nodes       discovery.go
//	directory  knows the participants, endpoints and pairs         directory.go
//	Pair       knows what one writer sent and one reader answered  pair.go, acknowledge.go
//
// Start reading at proof.go, which has the rule above. The ways in which stacks
// skip samples unasked are in join.go and catchup.go. Section numbers refer to the
// OMG's DDSI-RTPS specification, version 2.5.
package ack
