// Package required decides which samples are held, for whom, and in what order.
//
// [Rules] turn a configuration into the [Policy] of each topic, and give readers
// their roles. [Members] and [Quorum] say when a role has a sample; a passive
// observer needs no more than these.
//
// A [Ledger] is the state of a daemon. It reads no clock and does no I/O: callers
// pass the time, offer what a [Writer] sent, tell what a [Reader] acknowledged,
// and write the batches that it cuts to a store. Two rules hold throughout:
//
//   - A sample may be acknowledged to its writer only once the batch that holds
//     it is durable. [Writer.Durable] says how far that is.
//   - A sample leaves the store either because every role has its quorum, or
//     counted under a [Reason].
//
// A Ledger and all that it returns belong to one goroutine.
package required
