// Package transport is an RTPS participant that needs no type definitions, and
// the UDP sockets that it talks through.
//
// A [Participant] does discovery and reliability. It reads no clock and does no
// I/O: callers pass it datagrams and the time, and send what [Participant.Flush]
// returns. It and all that it returns belong to one goroutine at a time.
//
// It differs from an ordinary stack in two ways. Its readers acknowledge only what
// their [Sink] calls durable. Its writers shake hands with a reader first and
// number samples afterwards, in a [Session] of that reader's own, so that an
// ACKNACK is proof of receipt.
//
// [Sockets] carry its datagrams in batches.
package transport
