// Package simulation tests the daemon's engine among simulated applications, on a
// simulated network, disk and clock. It has only tests.
//
// A seed decides the system and its faults, so a failure replays. In this directory:
//
//	go test                                         # 100 seeds, as in CI
//	go test -run TestSeeds -seeds 10000 -timeout 0  # on every core
//	go test -run TestSeeds -seed 42 -trace          # every packet, commit and fault
//	go test -run LongChurn -v                       # a year of new publishers, readers, topics and roles
//
// The applications' DDS stack is written on package rtps alone. It shares no logic
// with package transport, and has the habits of Cyclone DDS, which asks for no
// acknowledgment on a steady stream, or of Fast DDS, which asks every 3 s. Some
// applications have a history of 10, and take samples at twice the publishers' rate, or
// 2.2 times on the direct path. There is one daemon, and commits are atomic.
//
// # Faults
//
// A seed picks up to 3 topics, 4 writers and 12 readers, their paths and policies, and up
// to 19 overlapping faults:
//
//   - Network: loss up to 40%, reordering, duplicates, delay up to 300 ms, a one-way
//     link, a partition of up to 30 s against leases of 3 and 10 s, a changed address, a
//     reader that reaches only the daemon, a tap that drops.
//   - Disk: failing writes, failing reads, a stall, no room.
//   - Process: the daemon killed at any moment or within a commit, or stopped with or
//     without a goodbye; readers paused; readers and writers killed and returning, a
//     writer also under its GUID.
//   - Numbers: a clock step, counts that wrap, sequence numbers past 2^32.
//
// # Checks
//
// Each ACKNACK that the daemon sends, each commit, each sample that a reader gets and the
// final report are checked. A seed also fails if:
//
//   - A role never gets a sample that was stored, even if that is counted, unless the
//     topic was set to drop samples. The one exception is a loss that looked like a
//     receipt: the reader was answering the daemon, and either no tap could see the pair,
//     or the tap saw the sample go out and no request for it. A resend must then bring it,
//     unless it was erased to make room.
//   - The daemon sends a sample that a reader already has, in the midst of a stream that
//     has been healthy for 25 s. That leaves out what a full topic took late, and a reader
//     that has moved, until the tap sees its next ACKNACK.
//   - What the daemon sends overwrites a sample in a reader's history. A Cyclone DDS reader
//     is not checked while it gets a sibling's backlog before the daemon has found it.
//
// TestTheChecksCatchAFlawedDaemon shows that the checks can fail. It catches a daemon that
// acknowledges before the sync, trusts the base of an ACKNACK, ignores its tap, sends
// everything twice, or does not pace.
//
// The simulated year has some seconds of traffic a day, and a limit of 32 topics. Memory,
// stored records and what a start allocates must grow by less than a tenth in its second half.
package simulation
