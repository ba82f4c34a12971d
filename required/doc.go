// Package required decides which samples are held, for whom, and in what order.
//
// [Rules] turn a configuration into the [Policy] of each topic, and give readers
// their roles. [Members] and [Quorum] say when a role has a sample; a passive
// observer needs no more than these.
//
// A [Ledger] is the state of a daemon. It reads no clock and does no I/O: callers
// pass the time, offer what a [Writer] sent, tell what a [Reader] acknowledged,
// and write the batches that it cuts to a store. A Ledger and all that it returns
// belong to one goroutine.
//
// # Model
//
// A [Topic] has a stream for each run of each source, with the samples in the source's
// own numbers. A reader stands for a member of each of its roles, and what it is known
// to have becomes that member's receipts. A sample is owed until each role has its
// quorum of receipts. It is then erased if those were proof, and otherwise kept on disk
// for a time, from where it can become owed again.
//
// # Invariants
//
//   - A sample may be acknowledged to its writer only once the batch that holds
//     it is durable. [Writer.Durable] says how far that is.
//   - A sample stops being owed either because every role has its quorum by proof, or
//     counted under a [Reason].
//   - Whatever is unknown, new or restored leads to a sample's being sent.
//
// # Where to start
//
// writer.go takes a sample in, retention.go follows it to its release, and plan.go picks
// what to send. decision.go is the whole rule for a reader that also hears the writer,
// and pair.go gathers the evidence for it. records.go has what is stored beside the samples.
package required
