// Package engine is the daemon's logic. It joins a [transport.Participant] to a
// [required.Ledger]: it matches the applications' endpoints, takes samples in, and
// sends each reader what it is owed.
//
// An Engine reads no clock and does no I/O, so that it can be simulated. Its caller
// passes in datagrams and the time, and after each input calls [Engine.Advance], which
// returns what to send, to commit and to read. It belongs to one goroutine at a time.
//
// # Model
//
// A topic has the applications' writers and readers, as publications and subscriptions,
// and the daemon's own, as local readers and local writers. Writers of the same type
// and QoS form a class, which is stored and outlives them. Samples come in through a
// local reader and a sink, and leave through a local writer and a delivery.
//
// Discovery and changes of the rules only record what is there. topic.reconcile then
// works out from that which endpoints the daemon needs, and whom it serves.
//
// # Invariants
//
//   - A sample is acknowledged to its writer, or sent from the store, only after
//     [Engine.Committed]. The exception is a failing store: a topic that does not
//     block then counts its samples as lost, and acknowledges them.
//   - One commit is under way at a time, and one read for each delivery.
//   - The ledger decides what a reader is owed. The engine brings it the evidence.
//
// # Where to start
//
// engine.go has the loop, and topic.go the reconciling. A sample goes through sink.go,
// storage.go and delivery.go. direct.go gathers the evidence on a reader that also
// hears the writer itself.
package engine
