package required

import (
	"cmp"
	"container/list"
	"maps"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

type instanceID int64

// history is a topic's instances, each with its samples in order. It applies the
// policies that go by instance: HISTORY (DDS 1.4, 2.2.3.18), DURABILITY_SERVICE
// (2.2.3.5), DESTINATION_ORDER (2.2.3.17) and DEADLINE (2.2.3.7). Instances are tracked
// only where one of those, or a limit, needs them.
type history struct {
	ledger  *Ledger
	topic   string
	policy  *Policy
	standby bool // another daemon removes what is replaced

	byHash   map[rtps.KeyHash]*instance
	byID     map[instanceID]*instance
	lastID   instanceID
	byUpdate list.List // of *instance, the least recently updated first
	disposed []disposal

	find   KeyFinder
	rekeys []rekey

	deadlines   deadlines
	keptWhole   bool          // a keyed sample has come whose instance is unknown
	clockOffset time.Duration // of the last sample that a tolerance dropped
}

// instance is the samples of one key. It is alive or disposed, and has the writers that
// have registered it. A sample that is kept for late joiners is called latched, as in
// ROS.
type instance struct {
	id      instanceID
	hash    rtps.KeyHash
	updated *list.Element

	samples []sampleRef // oldest first
	data    int         // how many of them are not disposals or unregisters
	// Late joiners get samples[older:]. latest counts the data samples among those.
	older, latest int

	disposed store.Stamp // zero while it is alive
	// neverWritten says that it counts as disposed only for having no value.
	neverWritten bool
	writers      []*Writer // that have it registered
	last         place     // of the sample that last updated it
	newest       version
	inBatch      bool // newest is to be written
	deadline     deadline
}

type place struct {
	stream store.StreamID
	number rtps.SequenceNumber
}

type sampleRef struct {
	stream *stream
	number rtps.SequenceNumber
	data   bool
}

type disposal struct {
	instance *instance
	at       store.Stamp
}

func (h *history) tracksInstances() bool {
	return h.listsSamples() || h.policy.Order.BySource || h.deadlines.period > 0
}

// listsSamples reports whether a policy needs to know which samples each instance has.
func (h *history) listsSamples() bool {
	p := h.policy
	return p.HistoryDepth > 0 || p.Limits.MaxSamplesPerInstance > 0 || p.Limits.MaxInstances > 0 || h.policy.durable()
}

// depth is how many samples of an instance KEEP_LAST keeps.
func (h *history) depth() int {
	return max(h.policy.HistoryDepth, h.policy.Limits.MaxSamplesPerInstance)
}

// instance returns the instance of a key, which it creates if need be.
func (h *history) instance(hash rtps.KeyHash) *instance {
	in := h.byHash[hash]
	if in == nil {
		if h.byHash == nil {
			h.byHash, h.byID = map[rtps.KeyHash]*instance{}, map[instanceID]*instance{}
		}
		h.lastID++
		in = &instance{id: h.lastID, hash: hash}
		in.updated = h.byUpdate.PushBack(in)
		h.byHash[hash], h.byID[in.id] = in, in
	}
	return in
}

// track returns the instance that is to list a sample, if any.
func (h *history) track(e store.Entry) *instance {
	if !e.HasInstance || !h.listsSamples() {
		return nil
	}
	return h.instance(e.Instance)
}

// append lists a stored sample under its instance, and replaces the oldest under KEEP_LAST.
func (h *history) append(in *instance, s *stream, e store.Entry) {
	ref := sampleRef{s, e.Number, e.Status == 0}
	// A sample that fills a hole belongs further back, and so may one being loaded.
	at := len(in.samples)
	for at > 0 && in.samples[at-1].follows(s, e) {
		at--
	}
	in.samples = slices.Insert(in.samples, at, ref)
	if ref.data {
		in.data++
	}
	if at == len(in.samples)-1 {
		h.noteState(in, e)
	}
	if at < in.older {
		in.older++
	} else {
		h.latch(in, ref)
	}
	for h.policy.HistoryDepth > 0 && in.data > h.depth() && !h.standby {
		h.removeOldestOf(in, Replaced)
	}
}

// follows reports whether the sample comes after another: by number within a
// stream, and by reception between streams.
func (r sampleRef) follows(s *stream, e store.Entry) bool {
	if r.stream == s {
		return r.number > e.Number
	}
	return r.stream.index.at(r.number).received > e.Received
}

// overtaken reports whether the instance's last sample is a later one of the same stream.
func (in *instance) overtaken(e store.Entry) bool {
	return in.last.stream == e.Stream && in.last.number > e.Number
}

// noteState makes an instance alive or disposed, as its newest sample says.
func (h *history) noteState(in *instance, e store.Entry) {
	h.byUpdate.MoveToBack(in.updated)
	switch {
	case e.Status == 0:
		in.disposed, in.neverWritten = 0, false
	case in.disposed != 0:
		in.neverWritten = in.neverWritten && !e.Status.Disposed()
	case e.Status.Disposed(), h.policy.durable() && in.data == 0: // with no value, it has nothing for a late joiner
		in.disposed, in.neverWritten = e.Received, !e.Status.Disposed()
	}
	h.awaitCleanup(in)
}

// awaitCleanup queues a disposed instance for forgetDisposed.
func (h *history) awaitCleanup(in *instance) {
	if in.disposed == 0 || !h.policy.durable() || h.policy.Durability.CleanupDelay == rtps.Infinite {
		return
	}
	queue := &h.disposed
	if len(*queue) > 2*len(h.byID)+1 { // most have come back to life, while the first still waits
		*queue = slices.DeleteFunc(*queue, func(d disposal) bool { return d.instance.disposed != d.at || len(d.instance.samples) == 0 })
	}
	*queue = append(*queue, disposal{in, in.disposed})
}

// latch keeps one of samples[older:] for late joiners, and lets go of those that
// it pushes beyond the writer depth.
func (h *history) latch(in *instance, ref sampleRef) {
	if ref.data {
		in.latest++
	}
	if !h.policy.durable() {
		in.unlatch(len(in.samples))
		return
	}
	ref.stream.latch(ref.number)
	// A disposal ahead of a full depth of values ended an earlier life.
	for depth := h.policy.Durability.WriterDepth; depth > 0 && (in.latest > depth || in.latest == depth && !in.samples[in.older].data); {
		in.unlatch(in.older + 1)
	}
}

func (in *instance) unlatch(upTo int) {
	for ; in.older < upTo; in.older++ {
		ref := in.samples[in.older]
		if ref.data {
			in.latest--
		}
		ref.stream.latched.Remove(only(ref.number))
		ref.stream.change()
	}
}

// relatch applies a new durability to what is stored.
func (h *history) relatch(streams []*stream) {
	for _, s := range streams {
		if !h.policy.durable() {
			s.latched = ack.Set{}
		}
	}
	h.disposed = nil
	for e := h.byUpdate.Front(); e != nil; e = e.Next() {
		in := instanceIn(e)
		samples := in.samples
		in.older, in.latest = 0, 0
		for i, ref := range samples {
			in.samples = samples[:i+1]
			h.latch(in, ref)
		}
		if len(samples) > 0 {
			h.awaitCleanup(in)
		}
	}
	slices.SortStableFunc(h.disposed, func(a, b disposal) int { return cmp.Compare(a.at, b.at) })
}

func instanceIn(e *list.Element) *instance {
	in, _ := e.Value.(*instance)
	return in
}

func (h *history) removeOldestOf(in *instance, reason Reason) {
	oldest := in.samples[0]
	oldest.stream.remove(ack.SetOf(only(oldest.number)), reason)
}

// untrack takes samples that leave the store off their instances' lists.
func (h *history) untrack(s *stream, r ack.Range) {
	if len(h.byID) == 0 {
		return
	}
	for e := range s.index.within(r) {
		in := h.byID[e.instance]
		if in == nil {
			continue
		}
		i := slices.IndexFunc(in.samples, func(ref sampleRef) bool { return ref.stream == s && ref.number == e.number })
		if in.samples[i].data {
			in.data--
			if i >= in.older {
				in.latest--
			}
		}
		if i < in.older {
			in.older--
		}
		if i == 0 {
			in.samples = in.samples[1:]
		} else {
			in.samples = slices.Delete(in.samples, i, i+1)
		}
		h.freeIfUnused(in)
	}
}

// freeIfUnused frees the slot of an instance with no samples, once it is disposed
// and unregistered, or at once if no policy needs to remember it.
func (h *history) freeIfUnused(in *instance) {
	remembered := h.policy.Limits.MaxInstances > 0 || h.policy.Order.BySource || h.deadlines.period > 0 && len(in.writers) > 0
	if len(in.samples) == 0 && (!remembered || in.disposed != 0 && len(in.writers) == 0) {
		h.free(in)
	}
}

func (h *history) free(in *instance) {
	if h.byID[in.id] == nil {
		return
	}
	for _, w := range in.writers {
		delete(w.registered, in.id)
	}
	delete(h.byHash, in.hash)
	delete(h.byID, in.id)
	h.byUpdate.Remove(in.updated)
	h.deadlines.stop(in)
	if in.newest != (version{}) {
		h.ledger.Put(store.Record{Key: h.versionKey(in)})
	}
}

func (h *history) evictOldestInstance() {
	in := instanceIn(h.byUpdate.Front())
	for len(in.samples) > 0 {
		h.removeOldestOf(in, Replaced)
	}
	h.free(in)
}

// updated notes who has written an instance, and when.
func (h *history) updated(now time.Time, w *Writer, sample *store.Sample) {
	if !h.tracksInstances() {
		return
	}
	if !sample.HasInstance {
		h.deadlines.restart(now, &h.deadlines.whole)
		return
	}
	in := h.instance(sample.Instance)
	if in.overtaken(sample.Entry) {
		return
	}
	in.last = place{sample.Stream, sample.Number}
	if !h.listsSamples() {
		h.noteState(in, sample.Entry)
	}
	h.setNewest(in, w, sample)
	switch registered := slices.Contains(in.writers, w); {
	case sample.Status.Unregistered():
		h.unregister(in, w)
	case !registered:
		in.register(w)
	}
	if sample.Status == 0 {
		h.deadlines.restart(now, in)
	} else if sample.Status.Disposed() {
		h.deadlines.stop(in)
	}
}

func (in *instance) register(w *Writer) {
	if w.registered == nil {
		w.registered = map[instanceID]bool{}
	}
	in.writers, w.registered[in.id] = append(in.writers, w), true
}

func (h *history) unregister(in *instance, w *Writer) {
	delete(w.registered, in.id)
	in.writers = slices.DeleteFunc(in.writers, func(other *Writer) bool { return other == w })
	if len(in.writers) == 0 {
		h.deadlines.stop(in)
		h.freeIfUnused(in)
	}
}

func (h *history) unregisterAll(w *Writer) {
	for _, id := range slices.Sorted(maps.Keys(w.registered)) {
		if in := h.byID[id]; in != nil {
			h.unregister(in, w)
		}
	}
}

// forgetDisposed stops keeping an instance for late joiners once it is disposed,
// the roles have all of it, and the cleanup delay has passed.
func (h *history) forgetDisposed(now time.Time) {
	if len(h.rekeys) > 0 { // its values may yet be found, and would seem alive
		return
	}
	for queue := &h.disposed; len(*queue) > 0; *queue = (*queue)[1:] {
		next := (*queue)[0]
		if next.instance.disposed != next.at {
			continue // it lives again
		}
		if time.Duration(max(0, h.ledger.Stamp(now)-next.at)) < h.policy.Durability.CleanupDelay {
			return
		}
		for _, ref := range next.instance.samples {
			ref.stream.settle()
			if !ref.stream.topic.roles.owed(ref.stream, ack.SetOf(only(ref.number))).Empty() {
				*queue = append((*queue)[1:], next) // it must not hold up the others for good
				return
			}
		}
		next.instance.unlatch(len(next.instance.samples))
	}
}
