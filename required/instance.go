package required

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

type instanceID int64

// instances is a topic's instances. They are tracked only where a policy needs them.
type instances struct {
	byHash   map[rtps.KeyHash]*instance
	byID     map[instanceID]*instance
	lastID   instanceID
	byUpdate list.List // of *instance, the least recently updated first
	disposed []disposal

	find   KeyFinder
	rekeys []rekey
}

type instance struct {
	id      instanceID
	hash    rtps.KeyHash
	updated *list.Element

	samples []sampleRef // oldest first
	data    int         // how many of them are not disposals or unregisters
	// Late joiners get samples[older:], of which latest are data.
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

func (t *Topic) tracksInstances() bool {
	return t.listsSamples() || t.policy.Order.BySource || t.deadlinePeriod() > 0
}

func (t *Topic) listsSamples() bool {
	p := &t.policy
	return p.HistoryDepth > 0 || p.Limits.MaxSamplesPerInstance > 0 || p.Limits.MaxInstances > 0 || t.durable()
}

// depth is how many samples of an instance KEEP_LAST keeps.
func (t *Topic) depth() int { return max(t.policy.HistoryDepth, t.policy.Limits.MaxSamplesPerInstance) }

// instance returns the instance of a key, which it creates if need be.
func (t *Topic) instance(hash rtps.KeyHash) *instance {
	all := &t.instances
	in := all.byHash[hash]
	if in == nil {
		if all.byHash == nil {
			all.byHash, all.byID = map[rtps.KeyHash]*instance{}, map[instanceID]*instance{}
		}
		all.lastID++
		in = &instance{id: all.lastID, hash: hash}
		in.updated = all.byUpdate.PushBack(in)
		all.byHash[hash], all.byID[in.id] = in, in
	}
	return in
}

// track returns the instance that is to list a sample, if any.
func (t *Topic) track(e store.Entry) *instance {
	if !e.HasInstance || !t.listsSamples() {
		return nil
	}
	return t.instance(e.Instance)
}

// append lists a stored sample under its instance, and replaces the oldest under KEEP_LAST.
func (t *Topic) append(in *instance, s *stream, e store.Entry) {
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
		t.noteState(in, e)
	}
	if at < in.older {
		in.older++
	} else {
		t.latch(in, ref)
	}
	for t.policy.HistoryDepth > 0 && in.data > t.depth() && !t.standby {
		t.removeOldestOf(in, Replaced)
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

func (t *Topic) noteState(in *instance, e store.Entry) {
	t.instances.byUpdate.MoveToBack(in.updated)
	switch {
	case e.Status == 0:
		in.disposed, in.neverWritten = 0, false
	case in.disposed != 0:
		in.neverWritten = in.neverWritten && !e.Status.Disposed()
	case e.Status.Disposed(), t.durable() && in.data == 0: // with no value, it has nothing for a late joiner
		in.disposed, in.neverWritten = e.Received, !e.Status.Disposed()
	}
	t.awaitCleanup(in)
}

// awaitCleanup queues a disposed instance for forgetDisposed.
func (t *Topic) awaitCleanup(in *instance) {
	if in.disposed == 0 || !t.durable() || t.policy.Durability.CleanupDelay == rtps.Infinite {
		return
	}
	queue := &t.instances.disposed
	if int64(len(*queue)) > 2*t.count { // most have come back to life, while the first still waits
		*queue = slices.DeleteFunc(*queue, func(d disposal) bool { return d.instance.disposed != d.at || len(d.instance.samples) == 0 })
	}
	*queue = append(*queue, disposal{in, in.disposed})
}

// latch keeps one of samples[older:] for late joiners, and lets go of those that
// it pushes beyond the writer depth.
func (t *Topic) latch(in *instance, ref sampleRef) {
	if ref.data {
		in.latest++
	}
	if !t.durable() {
		in.unlatch(len(in.samples))
		return
	}
	ref.stream.latched.Add(only(ref.number))
	// A disposal ahead of a full depth of values ended an earlier life.
	for depth := t.policy.Durability.WriterDepth; depth > 0 && (in.latest > depth || in.latest == depth && !in.samples[in.older].data); {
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
		ref.stream.changed = true
	}
}

// relatch applies a new durability to what is stored.
func (t *Topic) relatch() {
	for _, s := range t.streams {
		if !t.durable() {
			s.latched = ack.Set{}
		}
	}
	t.instances.disposed = nil
	for e := t.instances.byUpdate.Front(); e != nil; e = e.Next() {
		in := instanceIn(e)
		samples := in.samples
		in.older, in.latest = 0, 0
		for i, ref := range samples {
			in.samples = samples[:i+1]
			t.latch(in, ref)
		}
		if len(samples) > 0 {
			t.awaitCleanup(in)
		}
	}
	slices.SortStableFunc(t.instances.disposed, func(a, b disposal) int { return cmp.Compare(a.at, b.at) })
}

func instanceIn(e *list.Element) *instance {
	in, _ := e.Value.(*instance)
	return in
}

func (t *Topic) removeOldestOf(in *instance, reason Reason) {
	oldest := in.samples[0]
	t.remove(oldest.stream, ack.SetOf(only(oldest.number)), reason)
}

// untrack takes samples that leave the store off their instances' lists.
func (t *Topic) untrack(s *stream, r ack.Range) {
	if len(t.instances.byID) == 0 {
		return
	}
	for e := range s.index.within(r) {
		in := t.instances.byID[e.instance]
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
		t.freeIfUnused(in)
	}
}

// freeIfUnused frees the slot of an instance with no samples, once it is disposed
// and unregistered, or at once if no policy needs to remember it.
func (t *Topic) freeIfUnused(in *instance) {
	remembered := t.policy.Limits.MaxInstances > 0 || t.policy.Order.BySource || t.deadlinePeriod() > 0 && len(in.writers) > 0
	if len(in.samples) == 0 && (!remembered || in.disposed != 0 && len(in.writers) == 0) {
		t.free(in)
	}
}

func (t *Topic) free(in *instance) {
	if t.instances.byID[in.id] == nil {
		return
	}
	delete(t.instances.byHash, in.hash)
	delete(t.instances.byID, in.id)
	t.instances.byUpdate.Remove(in.updated)
	t.deadlines.stop(in)
	if in.newest != (version{}) {
		t.ledger.Put(store.Record{Key: t.versionKey(in)})
	}
}

func (t *Topic) evictOldestInstance() {
	in := instanceIn(t.instances.byUpdate.Front())
	for len(in.samples) > 0 {
		t.removeOldestOf(in, Replaced)
	}
	t.free(in)
}

// updated notes who has written an instance, and when.
func (t *Topic) updated(now time.Time, w *Writer, sample *store.Sample) {
	if !t.tracksInstances() {
		return
	}
	if !sample.HasInstance {
		t.deadlines.restart(now, t, &t.deadlines.whole)
		return
	}
	in := t.instance(sample.Instance)
	if in.overtaken(sample.Entry) {
		return
	}
	in.last = place{sample.Stream, sample.Number}
	if !t.listsSamples() {
		t.noteState(in, sample.Entry)
	}
	t.setNewest(in, w, sample)
	switch registered := slices.Contains(in.writers, w); {
	case sample.Status.Unregistered():
		t.unregister(in, w)
	case !registered:
		in.writers = append(in.writers, w)
	}
	if sample.Status == 0 {
		t.deadlines.restart(now, t, in)
	} else if sample.Status.Disposed() {
		t.deadlines.stop(in)
	}
}

func (t *Topic) unregister(in *instance, w *Writer) {
	in.writers = slices.DeleteFunc(in.writers, func(other *Writer) bool { return other == w })
	if len(in.writers) == 0 {
		t.deadlines.stop(in)
		t.freeIfUnused(in)
	}
}

func (t *Topic) unregisterAll(w *Writer) {
	for e := t.instances.byUpdate.Front(); e != nil; {
		in := instanceIn(e)
		e = e.Next()
		t.unregister(in, w)
	}
	if len(t.writers) == 0 {
		t.deadlines.stop(&t.deadlines.whole)
	}
}

// forgetDisposed stops keeping an instance for late joiners once it is disposed,
// the roles have all of it, and the cleanup delay has passed.
func (t *Topic) forgetDisposed(now time.Time) {
	if t.Rekeying() { // its values may yet be found, and would seem alive
		return
	}
	for queue := &t.instances.disposed; len(*queue) > 0; *queue = (*queue)[1:] {
		next := (*queue)[0]
		if next.instance.disposed != next.at {
			continue // it lives again
		}
		if time.Duration(max(0, t.ledger.Stamp(now)-next.at)) < t.policy.Durability.CleanupDelay {
			return
		}
		for _, ref := range next.instance.samples {
			t.settle(ref.stream)
			if !t.roles.owed(ref.stream, ack.SetOf(only(ref.number))).Empty() {
				*queue = append((*queue)[1:], next) // it must not hold up the others for good
				return
			}
		}
		next.instance.unlatch(len(next.instance.samples))
	}
}
