package observe

import (
	"cmp"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/rule"
	"ackd/rtps"
)

// topicOrder has the newest source timestamp of each instance of a topic.
type topicOrder struct {
	newest  map[instance]rule.Version
	writers int
}

// An orderLog checks the timestamps of a writer whose topic is ordered by source (DDS
// 1.4, 2.2.3.17).
type orderLog struct {
	required.Order
	topic    *topicOrder
	previous rtps.Time

	backwards, offClock, superseded violation
}

// A violation counts the samples that broke one rule, and keeps the largest error.
type violation struct {
	episodes
	worst time.Duration
}

func (v *violation) note(e *ack.Event, by time.Duration) {
	v.add(e, 1)
	v.worst = max(v.worst, by.Abs())
}

func (o *Observer) followOrder(log *writerLog, order required.Order) {
	if log.order == nil {
		name := log.writer.Topic
		o.orders[name] = cmp.Or(o.orders[name], &topicOrder{newest: map[instance]rule.Version{}})
		o.orders[name].writers++
		log.order = &orderLog{topic: o.orders[name]}
	}
	log.order.WriterTolerance = cmp.Or(order.WriterTolerance, required.DefaultWriterTolerance)
	log.order.ReaderTolerance = cmp.Or(order.ReaderTolerance, required.DefaultReaderTolerance)
}

func (o *Observer) dropOrder(log *writerLog) {
	if log.order == nil {
		return
	}
	if topic := log.order.topic; topic.writers == 1 {
		o.instances -= len(topic.newest)
		delete(o.orders, log.writer.Topic)
	}
	log.order.topic.writers--
	log.order = nil
}

// maybeHistory reports whether a sample may be an old one for a reader that has
// just come.
func maybeHistory(e *ack.Event) bool {
	w := e.Writer
	if w.QoS.Durability == rtps.Volatile {
		return false
	}
	joined := w.First
	if n := len(w.Pairs); n > 0 {
		joined = w.Pairs[n-1].First
	}
	return e.Data.Sequence < w.Last || e.Time.Sub(joined.Time) < answerTime
}

func (o *Observer) checkOrder(log *orderLog, in instance, e *ack.Event) {
	if !e.Timestamp.Valid() || !e.Data.InlineQoS.OriginalWriter.IsZero() {
		return
	}
	history := maybeHistory(e)
	if offset := e.Timestamp.Time().Sub(e.Time); offset.Abs() > log.ReaderTolerance && !history {
		log.offClock.note(e, offset)
		return
	}
	raised, back, ok := rule.Monotonic(log.previous, e.Timestamp, log.WriterTolerance)
	if !ok {
		log.backwards.note(e, back)
		return
	}
	log.previous = raised
	if !in.known || e.Writer.QoS.Ownership == rtps.Exclusive { // which owner counts, only the reader knows
		return
	}
	newest, followed := log.topic.newest[in]
	switch version := (rule.Version{Timestamp: raised, Writer: e.Writer.GUID}); {
	case followed && !version.Supersedes(newest, false, true):
		if !history {
			log.superseded.note(e, newest.Timestamp.Time().Sub(raised.Time()))
		}
	case followed || o.admitInstance():
		log.topic.newest[in] = version
	}
}

func (b *builder) diagnoseOrder(w *ack.Writer) {
	log := b.writerLog(w).order
	if log == nil {
		return
	}
	raise := func(v violation, advice, what string) {
		if v.count > 0 {
			b.add(b.about(w), report.SourceOrder, report.Warning, v.first, advice, "writer %s sent %s (%s) "+what,
				b.label(&w.Endpoint), count(v.count, "sample"), report.Abridge(v.numbers, v.count), brief(v.worst))
		}
	}
	const synchronize = "synchronize the hosts' clocks, with PTP or NTP"
	raise(log.backwards, "keep the writer's clock from stepping back, or raise the writer's source_timestamp_tolerance",
		"dated up to %s before its previous one, which is past the writer's tolerance (rule O3)")
	raise(log.offClock, synchronize,
		"dated up to %s away from this host's clock, which is past the reader's tolerance (rule O4)")
	raise(log.superseded, synchronize,
		"dated up to %s before another writer's newest of the instance, so readers that order by source drop them (rule O2)")
}
