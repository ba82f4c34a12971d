package observe

import (
	"sort"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// This file handles the tracker's events, and keeps what the tracker does not: when
// things happened.

const (
	// answerTime is how long a reader may take to answer a heartbeat. If one is lost, the
	// next of a Fast DDS 2.9 writer comes 3 s later.
	answerTime = 4 * time.Second

	// markBudget bounds the marks of all writers together.
	markBudget = 1 << 19
	minMarks   = 16
	maxMarks   = 1 << 12
	// maxEpisodes is how many silences and skipped ranges are kept for a pair.
	maxEpisodes = 32
)

// A writerLog has the times of a writer's samples, and the checks of its QoS.
type writerLog struct {
	writer *ack.Writer
	// marks has one entry for each recent sample, and ever fewer for older ones.
	marks  []mark
	lastAt time.Time
	// unseen is how many samples it had written when it was first seen.
	unseen  rtps.SequenceNumber
	written series

	configured   bool // whether the next four follow the writer's QoS and the rules
	key          *rtps.KeyLayout
	deadline     *deadlineLog
	order        *orderLog
	fingerprints *fingerprints
}

// A mark says when the samples from its number up to the next mark's were written.
type mark struct {
	sn    rtps.SequenceNumber
	at    int64 // in Unix nanoseconds, to keep it small
	frame uint64
}

func (m mark) moment() ack.Moment { return ack.Moment{Time: time.Unix(0, m.at), Frame: m.frame} }

// A pairLog has what has happened between one writer and one reader.
type pairLog struct {
	latency        histogram
	acked, repairs series
	worst          lag
	silences       []silence
	stalled        bool // it once took more than a second to answer
	skipped, lost  episodes
	rejoined       episodes
	firstRepair    ack.Moment
}

// A lag is how many samples waited for a reader's acknowledgment, and how long
// the oldest of them did.
type lag struct {
	samples int64
	wait    time.Duration
	since   ack.Moment
}

// A silence runs from a HEARTBEAT that went unanswered to the reader's next ACKNACK.
type silence struct {
	from ack.Moment
	to   time.Time
}

func (s silence) length() time.Duration { return s.to.Sub(s.from.Time) }

// episodes counts the events of one kind. It keeps the moment of the first, and the
// sequence numbers of the first few.
type episodes struct {
	count   int64
	first   ack.Moment
	numbers ack.Set
}

func (s *episodes) add(e *ack.Event, n int64) {
	if s.count == 0 {
		s.first = e.Moment
	}
	s.count = saturatingAdd(s.count, n)
	if len(s.numbers.Ranges()) < maxEpisodes && e.Numbers.First > 0 {
		s.numbers.Add(e.Numbers)
	}
}

func saturatingAdd(a, b int64) int64 { return a + min(b, int64(rtps.MaxSequenceNumber)-a) }

func (o *Observer) writerLog(w *ack.Writer) *writerLog {
	if o.latest == nil || o.latest.writer != w {
		if o.latest = o.writers[w]; o.latest == nil {
			o.latest = &writerLog{writer: w}
			o.writers[w] = o.latest
		}
	}
	return o.latest
}

func (o *Observer) pairLog(p *ack.Pair) *pairLog {
	log := o.pairs[p]
	if log == nil {
		log = &pairLog{}
		o.pairs[p] = log
	}
	return log
}

func (o *Observer) note(e *ack.Event) {
	switch e.Kind {
	case ack.Written:
		o.noteWritten(e)
	case ack.Sampled:
		log := o.writerLog(e.Writer)
		if len(log.marks) == 1 && log.marks[0].frame == e.Frame { // this sample is its first sign of life
			log.unseen = min(log.unseen, e.Numbers.First-1)
		}
		o.inspect(log, e)
	case ack.Acknowledged:
		o.noteAcknowledged(e)
	case ack.Skipped:
		o.pairLog(e.Pair).skipped.add(e, e.Numbers.Len())
	case ack.Lost:
		o.pairLog(e.Pair).lost.add(e, e.Numbers.Len())
	case ack.Rejoined:
		o.pairLog(e.Pair).rejoined.add(e, 1)
	case ack.Resumed:
		log := o.pairLog(e.Pair)
		if log.stalled = true; e.Time.Sub(e.Pair.Waiting.Time) > answerTime && len(log.silences) < maxEpisodes {
			log.silences = append(log.silences, silence{e.Pair.Waiting, e.Time})
		}
	case ack.Repaired:
		log := o.pairLog(e.Pair)
		if log.firstRepair.IsZero() {
			log.firstRepair = e.Moment
		}
		o.plot(&log.repairs, e)
	case ack.Forgotten:
		o.forget(e)
	}
}

func (o *Observer) forget(e *ack.Event) {
	if e.Pair != nil {
		delete(o.pairs, e.Pair)
		return
	}
	log := o.writerLog(e.Writer)
	o.dropDeadline(log)
	o.dropOrder(log)
	delete(o.writers, e.Writer)
	o.latest = nil
}

func (o *Observer) noteWritten(e *ack.Event) {
	log := o.writerLog(e.Writer)
	if len(log.marks) == 0 {
		log.unseen = e.Numbers.Last
	}
	if len(log.marks) >= minMarks && len(log.marks) >= min(markBudget/len(o.writers), maxMarks) {
		log.thin()
	}
	log.marks, log.lastAt = append(log.marks, mark{e.Numbers.First, e.Time.UnixNano(), e.Frame}), e.Time
	o.plot(&log.written, e)
}

// thin drops at least a quarter of the marks. It keeps them further apart the older
// they are, so that the error in a sample's age stays a small share of that age.
func (log *writerLog) thin() {
	marks := log.marks
	now := marks[len(marks)-1].at
	for share := int64(len(marks)); len(marks) > len(log.marks)*3/4; share /= 2 {
		kept := marks[:1]
		for _, m := range marks[1:] {
			if share > 0 && m.at-kept[len(kept)-1].at > (now-m.at)/share*4 {
				kept = append(kept, m)
			}
		}
		marks = kept
	}
	log.marks = marks
}

// markOf returns the index of the mark that covers a sample, or 0.
func (log *writerLog) markOf(sn rtps.SequenceNumber) int {
	return max(sort.Search(len(log.marks), func(i int) bool { return log.marks[i].sn > sn })-1, 0)
}

// writtenAt returns about when a sample that has been seen was first seen.
func (log *writerLog) writtenAt(sn rtps.SequenceNumber) ack.Moment {
	return log.marks[log.markOf(sn)].moment()
}

// writtenBy returns the last sample that had been written by a time.
func (log *writerLog) writtenBy(at time.Time) rtps.SequenceNumber {
	i := sort.Search(len(log.marks), func(i int) bool { return log.marks[i].at > at.UnixNano() })
	if i == len(log.marks) {
		return log.writer.Last
	}
	return log.marks[i].sn - 1
}

// lagOf returns how far a pair's reader was behind at some time, given the first
// sample that it had not acknowledged. Time from before the two met is not its fault.
func (log *writerLog) lagOf(p *ack.Pair, oldest, last rtps.SequenceNumber, at time.Time) lag {
	if oldest > last || len(log.marks) == 0 {
		return lag{}
	}
	since := log.writtenAt(oldest)
	if since.Time.Before(p.First.Time) {
		since = p.First
	}
	return lag{int64(last-oldest) + 1, max(at.Sub(since.Time), 0), since}
}

func (o *Observer) noteAcknowledged(e *ack.Event) {
	writer, log := o.writerLog(e.Writer), o.pairLog(e.Pair)
	o.plot(&log.acked, e)
	now, met, marks := e.Time.UnixNano(), e.Pair.First.Time.UnixNano(), writer.marks
	for i := writer.markOf(e.Numbers.First); i < len(marks) && marks[i].sn <= e.Numbers.Last; i++ {
		samples := ack.Range{First: max(marks[i].sn, e.Numbers.First), Last: e.Numbers.Last}
		if i+1 < len(marks) {
			samples.Last = min(samples.Last, marks[i+1].sn-1)
		}
		if wait := time.Duration(now - marks[i].at); marks[i].at >= met && wait > 0 {
			log.latency.add(wait, samples.Len())
		}
	}
	if overdue(e.Pair, e.Time) {
		if lag := writer.lagOf(e.Pair, e.Numbers.First, e.Writer.Last, e.Time); lag.wait > log.worst.wait {
			log.worst = lag
		}
	}
}

// overdue reports whether a reader is at fault for its lag: a writer may leave a
// healthy reader unasked for many seconds.
func overdue(p *ack.Pair, at time.Time) bool {
	return !p.Due.IsZero() && at.Sub(p.Due.Time) > answerTime
}
