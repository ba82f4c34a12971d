package required

import (
	"cmp"
	"slices"

	"ackd/rtps"
)

const (
	// sweepStreams is how many streams a tick looks at although nothing has happened to
	// them, as their samples may have expired.
	sweepStreams = 128
	// oldestAmong is how many of the first streams are searched for the oldest sample.
	oldestAmong = 64
)

// streams indexes one topic's streams. A publisher that restarts adds one each time, so no work
// for a sample, a writer or a tick may go through them all.
type streams struct {
	all      []*stream // oldest first, and the runs of a source in order
	bySource map[rtps.GUID][]*stream
	bySender map[rtps.GUID][]*stream

	awake   []*stream // that the next tick must look at
	swept   int       // the index in all of the next to be looked at anyway
	idle    []*stream // that had no sample and no writer when last looked at
	retired tally     // of those that have been forgotten
}

// listed says in which lists a stream is, so that it is added to each just once.
type listed uint8

const (
	awake listed = 1 << iota
	idle
	retired
	latching
	keeping // and the next bit: see keptFor
)

func enlist(list []*stream, s *stream, which listed) []*stream {
	if s.listed&which != 0 {
		return list
	}
	s.listed |= which
	return append(list, s)
}

func delist(list []*stream, which listed, done func(*stream) bool) []*stream {
	return slices.DeleteFunc(list, func(s *stream) bool {
		gone := done(s)
		if gone {
			s.listed &^= which
		}
		return gone
	})
}

func (ss *streams) add(s *stream) {
	if ss.bySource == nil {
		ss.bySource, ss.bySender = map[rtps.GUID][]*stream{}, map[rtps.GUID][]*stream{}
	}
	// The runs of a source stay in order, whichever record comes first.
	runs, at := ss.bySource[s.Source], len(ss.all)
	i, _ := slices.BinarySearchFunc(runs, s.Run, func(other *stream, run int) int { return cmp.Compare(other.Run, run) })
	if i < len(runs) {
		at = slices.Index(ss.all, runs[i])
	}
	ss.all, ss.bySource[s.Source] = slices.Insert(ss.all, at, s), slices.Insert(runs, i, s)
	ss.wake(s)
}

// sort puts streams that were loaded in any order oldest first.
func (ss *streams) sort() {
	began := map[rtps.GUID]int64{} // all runs of a source go by its first, which keeps them in order
	for source, runs := range ss.bySource {
		began[source] = int64(runs[0].Latest)
	}
	slices.SortStableFunc(ss.all, func(a, b *stream) int { return cmp.Compare(began[a.Source], began[b.Source]) })
}

func (ss *streams) noteSender(writer rtps.GUID, s *stream) {
	if list := ss.bySender[writer]; len(list) == 0 || list[len(list)-1] != s && !slices.Contains(list, s) {
		ss.bySender[writer] = append(list, s)
	}
}

func (ss *streams) forgetSender(writer rtps.GUID, s *stream) { removeFrom(ss.bySender, writer, s) }

func removeFrom(lists map[rtps.GUID][]*stream, key rtps.GUID, s *stream) {
	if lists[key] = slices.DeleteFunc(lists[key], func(other *stream) bool { return other == s }); len(lists[key]) == 0 {
		delete(lists, key)
	}
}

func (ss *streams) latestRun(source rtps.GUID) int {
	if runs := ss.bySource[source]; len(runs) > 0 {
		return runs[len(runs)-1].Run
	}
	return 0
}

func (ss *streams) wake(s *stream) { ss.awake = enlist(ss.awake, s, awake) }

// tick visits the streams that are awake, and a few others. visit says whether one stays awake.
func (ss *streams) tick(visit func(*stream) bool) {
	for range min(len(ss.all), sweepStreams) {
		ss.swept %= len(ss.all)
		ss.wake(ss.all[ss.swept])
		ss.swept++
	}
	stay := 0
	for i := 0; i < len(ss.awake); i++ { // a visit may wake others
		switch s := ss.awake[i]; {
		case s.listed&retired != 0:
		case visit(s):
			ss.awake[stay], stay = s, stay+1
		default:
			if s.listed &^= awake; s.idle() {
				ss.idle = enlist(ss.idle, s, idle)
			}
		}
	}
	ss.awake = slices.Delete(ss.awake, stay, len(ss.awake))
}

// retire takes out the oldest idle streams beyond a number, and returns them. With very
// many streams it waits for several, as it costs a pass over all.
func (ss *streams) retire(spare int) []*stream {
	if len(ss.idle) <= spare+len(ss.all)/1024 {
		return nil
	}
	ss.idle = delist(ss.idle, idle, func(s *stream) bool { return !s.idle() || ss.succeeds(s) })
	slices.SortStableFunc(ss.idle, func(a, b *stream) int { return cmp.Compare(a.Latest, b.Latest) })
	for _, s := range ss.idle[:max(0, len(ss.idle)-spare)] {
		s.listed |= retired
	}
	return ss.removeRetired()
}

// succeeds reports whether a stream is the latest of several runs. Without it, the source's
// next samples would be taken for copies of an earlier run's.
func (ss *streams) succeeds(s *stream) bool {
	runs := ss.bySource[s.Source]
	return len(runs) > 1 && runs[len(runs)-1] == s
}

func (ss *streams) removeRetired() (removed []*stream) {
	isRetired := func(s *stream) bool { return s.listed&retired != 0 }
	for _, s := range ss.all {
		if isRetired(s) {
			removed = append(removed, s)
			ss.retired.add(s.tally)
			removeFrom(ss.bySource, s.Source, s)
			for _, w := range s.Senders {
				ss.forgetSender(w.GUID, s)
			}
		}
	}
	ss.all, ss.idle = slices.DeleteFunc(ss.all, isRetired), slices.DeleteFunc(ss.idle, isRetired)
	return removed
}

// oldest returns the stream with the oldest stored sample. There must be one.
func (ss *streams) oldest() *stream {
	return oldestOf(ss.all, func(s *stream) *index { return &s.index })
}

func oldestOf(list []*stream, pick func(*stream) *index) (oldest *stream) {
	for i, seen := 0, 0; i < len(list) && seen < oldestAmong; i++ {
		if x := pick(list[i]); len(x.pages) > 0 {
			if seen++; oldest == nil || x.oldest() < pick(oldest).oldest() {
				oldest = list[i]
			}
		}
	}
	return oldest
}
