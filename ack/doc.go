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
// The proof needs both directions of the traffic, in the order in which one of
// the two hosts saw it.
//
// Memory follows the number of endpoints and of holes, not of samples, and is
// bounded: see [Limit].
package ack
