package engine

import (
	"slices"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// This file decides how long samples are gathered before they are committed together.

// DefaultSyncDelay is the usual [Config.SyncDelay].
const DefaultSyncDelay = 100 * time.Millisecond

const (
	// After a batch of denseFrom samples, even the next that someone waits for is
	// gathered for denseDelay. A sparser stream is synced at once.
	denseFrom  = 8
	denseDelay = 4 * time.Millisecond

	// blockingBytes is a quarter of the 500 kB at which a Cyclone DDS writer blocks,
	// and sampleOverhead about what it counts for a sample beside its payload.
	blockingBytes  = 125_000
	sampleOverhead = 80

	// An ACKNACK can ask only for the 256 numbers that follow what is synced (RTPS 2.5,
	// 9.4.2.6), and by default a Fast DDS writer blocks at 400 samples of an instance.
	manySamples = rtps.MaxSetBits / 2
	// manyBytes is a batch that would gain nothing by growing.
	manyBytes = 1 << 20
)

// gathering says when the next commit may begin. A sync costs the processor and the
// disk about the same however little it covers. So commits are the sync delay apart,
// unless someone is waiting.
type gathering struct {
	began     time.Time // the last commit
	until     time.Time // zero for at once
	awaitedAt time.Time // what until becomes once someone is waiting

	// Since the last commit began: all that was taken, and that of writers that can block.
	bytes, blocking int

	// throttling is set once a writer or a reader can go only as fast as the daemon answers.
	throttling bool
	// unhurried is set if the last batch was dense, and gathering it throttled nobody.
	unhurried bool
}

// begin notes that a commit begins.
func (g *gathering) begin(now time.Time, samples int, delay time.Duration) {
	often := time.Duration(samples)*denseDelay >= min(now.Sub(g.began), delay)
	*g = gathering{began: now, until: now.Add(delay), unhurried: !g.throttling && samples >= denseFrom && often}
	if samples >= denseFrom {
		g.awaitedAt = now.Add(min(denseDelay, delay))
	}
}

// await tells that someone is waiting for the next commit.
func (g *gathering) await() {
	if g.awaitedAt.Before(g.until) {
		g.until = g.awaitedAt
	}
}

// hurry lets the next commit begin at once, for someone who sends nothing more until it
// is done.
func (g *gathering) hurry() { g.until = time.Time{} }

// Unhurried reports whether samples come densely, and nobody gains if they are taken
// in at once: see [transport.Sockets.SetUnhurried].
func (e *Engine) Unhurried() bool {
	return e.storage.gathering.unhurried && !e.storage.gathering.throttling
}

// Hurry has the changes so far committed without delay, for a caller that waits on them.
func (e *Engine) Hurry() { e.storage.gathering.hurry() }

// backpressure is what a writer does while its samples are not acknowledged.
type backpressure int

const (
	mayBlock      backpressure = iota // at a limit that nothing on the wire shows
	blocksOnBytes                     // and then sends a HEARTBEAT
	blocksOnCount                     // at more than manySamples
	neverBlocks
)

// backpressureOf judges a writer by its announcement. Fast DDS leaves its history out of
// that, and its resource limits. ROS 2 sets no limits of its own, and mostly KEEP_LAST.
// Cyclone DDS leaves out only a history that is the default, and applies no limits
// but its watermarks. See TestCommitsAreFewUnlessSomeoneWaits.
func backpressureOf(vendor rtps.VendorID, writer rtps.EndpointData, relay bool) backpressure {
	_, ros := rtps.ROSTopicName(writer.Topic)
	switch qos := writer.QoS; {
	case relay:
		return mayBlock // its window follows the round trip
	case qos.Reliability == rtps.BestEffort, qos.History.Kind == rtps.KeepLast && (qos.HistoryAnnounced || vendor == rtps.VendorCyclone):
		return neverBlocks
	case vendor == rtps.VendorCyclone:
		return blocksOnBytes
	case vendor == rtps.VendorFastDDS && ros:
		return blocksOnCount
	}
	return mayBlock
}

// gather notes that a sample of that size has been taken for the next commit.
func (s sink) gather(size int) {
	pub := s.publication
	storage := &pub.topic.engine.storage
	g := &storage.gathering
	if pub.awaitedAsOf != storage.cut+1 { // once a commit is enough
		pub.awaitedAsOf, pub.awaited = storage.cut+1, pub.backpressure == mayBlock || pub.brokered()
	}
	if many := s.Position()-s.Durable() >= manySamples; many || pub.awaited {
		g.await()
		g.throttling = g.throttling || many && pub.backpressure != neverBlocks
	}
	if g.bytes += size; pub.backpressure <= blocksOnBytes {
		g.blocking, g.throttling = g.blocking+size+sampleOverhead, true
	}
	if g.blocking >= blockingBytes || g.bytes >= manyBytes {
		g.hurry()
		g.throttling = true
	}
}

// brokered reports whether a reader gets the publication's samples only through the daemon.
func (pub *publication) brokered() bool {
	return slices.ContainsFunc(pub.topic.subscriptions, func(s *subscription) bool {
		return s.reader != nil && (s.pathFrom(pub.class) == required.Brokered || s.reader.Apart(pub.info.GUID))
	})
}

// Announce takes a HEARTBEAT. If the writer can block, it may be waiting for the
// answer, so the gathering ends.
func (s sink) Announce(now time.Time, last rtps.SequenceNumber) {
	if pub := s.publication; pub.backpressure != neverBlocks && s.Position() > s.Durable() {
		pub.topic.engine.Hurry()
	}
	s.Writer.Announce(now, last)
}
