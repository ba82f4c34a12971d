package observe

import (
	"cmp"
	"slices"

	"ackd/ack"
	"ackd/required"
	"ackd/required/rule"
	"ackd/rtps"
)

// This file lets an acknowledgment through one writer of a source count for the
// others.

const (
	// fingerprintsKept is how many of a writer's first samples, and of its latest, are
	// remembered by their content.
	fingerprintsKept = 256
	// summedBytes is how much of a sample is compared. Every stack's first
	// fragment is longer.
	summedBytes = 1000
)

// fingerprints tell whether two writers of a source carry the same samples under
// the same numbers, or one of them has restarted with new data.
type fingerprints struct {
	list []fingerprint // the first ones, and then a ring of the latest
	seen int
}

type fingerprint struct {
	sn  rtps.SequenceNumber
	sum uint32
}

func (f *fingerprints) add(m *rtps.Data) {
	head := m.Payload[:min(len(m.Payload), summedBytes)]
	if len(rule.Content(head)) == 0 || m.Key || m.Truncated && len(m.Payload) < summedBytes || !m.InlineQoS.OriginalWriter.IsZero() {
		return
	}
	p := fingerprint{m.Sequence, rule.Checksum(head)}
	if len(f.list) < 2*fingerprintsKept {
		f.list = append(f.list, p)
	} else {
		f.list[fingerprintsKept+f.seen%fingerprintsKept] = p
	}
	f.seen++
}

// A sourceWriter is a writer with the part of its samples that belongs to one source.
type sourceWriter struct {
	writer   *ack.Writer
	segments []segment
	// fingerprints is nil for a relay, whose samples name their source themselves.
	fingerprints map[rtps.SequenceNumber]uint32
}

// A segment is a run of a writer's numbers, and what to add to get the source's.
type segment struct {
	own    ack.Range
	offset rtps.SequenceNumber
}

func shift(to *ack.Set, numbers ack.Set, by rtps.SequenceNumber) {
	for _, r := range numbers.Ranges() {
		to.Add(ack.Range{First: r.First + by, Last: r.Last + by})
	}
}

// translate converts some of the writer's numbers to those that another writer of the
// source gives the same samples.
func (sw *sourceWriter) translate(numbers ack.Set, to *sourceWriter) (theirs ack.Set) {
	var source ack.Set
	for _, s := range sw.segments {
		shift(&source, numbers.Within(s.own), s.offset)
	}
	for _, s := range to.segments {
		shift(&theirs, source.Within(ack.Range{First: s.own.First + s.offset, Last: s.own.Last + s.offset}), -s.offset)
	}
	return theirs
}

// sameRun applies [rule.SameRun] to two writers that declare one source. With no sample
// in common to compare, they count as one run only if they were alive together, have
// different GUIDs, and both had their payloads seen.
func (b *builder) sameRun(one, two *sourceWriter) bool {
	compared, agree := false, true
	for sn, sum := range one.fingerprints {
		if other, ok := two.fingerprints[sn]; ok {
			compared, agree = true, agree && other == sum
		}
	}
	v, w := one.writer, two.writer
	return rule.SameRun(compared, agree, len(one.fingerprints) > 0 && len(two.fingerprints) > 0 && v.GUID != w.GUID &&
		v.First.Time.Before(b.lastAlive(&w.Endpoint)) && w.First.Time.Before(b.lastAlive(&v.Endpoint)))
}

// A link leads from a writer to another that carries some of its samples.
type link struct{ own, other *sourceWriter }

func sourceOf(w *ack.Writer) rtps.GUID {
	return required.SourceOf(w.Participant.ParticipantData, w.EndpointData)
}

// sourceWriters groups the writers of a topic by source.
func (b *builder) sourceWriters(writers []*ack.Writer) map[rtps.GUID][]*sourceWriter {
	sources, alias := map[rtps.GUID][]*sourceWriter{}, map[rtps.GUID]rtps.GUID{}
	for _, w := range writers {
		alias[w.GUID] = cmp.Or(sourceOf(w), w.GUID)
	}
	for _, w := range writers {
		plain, relays := everything(w), map[rtps.GUID]*sourceWriter{}
		for _, run := range w.Relayed() {
			source := cmp.Or(alias[run.Origin.Writer], run.Origin.Writer)
			if relays[source] == nil {
				relays[source] = &sourceWriter{writer: w}
				sources[source] = append(sources[source], relays[source])
			}
			relays[source].segments = append(relays[source].segments, segment{run.Numbers, run.Origin.Sequence - run.Numbers.First})
		}
		if len(relays) > 0 || plain.Empty() {
			continue // whatever else a relay sent, its numbers are not the source's
		}
		sw := &sourceWriter{writer: w, segments: []segment{{own: plain.Ranges()[0]}}, fingerprints: map[rtps.SequenceNumber]uint32{}}
		if prints := b.writerLog(w).fingerprints; prints != nil {
			for _, p := range prints.list {
				sw.fingerprints[p.sn] = p.sum
			}
		}
		sources[alias[w.GUID]] = append(sources[alias[w.GUID]], sw)
	}
	return sources
}

// maxSourceWriters is how many of a source's latest writers share acknowledgments.
const maxSourceWriters = 64

// links returns, for each writer of a topic, the others that carry its samples.
func (b *builder) links(writers []*ack.Writer) map[*ack.Writer][]link {
	links := map[*ack.Writer][]link{}
	for _, sourceWriters := range b.sourceWriters(writers) {
		sourceWriters = lastN(sourceWriters, maxSourceWriters)
		var direct, relayed []link
		oneRun := true
		for i, one := range sourceWriters {
			for _, two := range sourceWriters[:i] {
				switch {
				case one.fingerprints == nil || two.fingerprints == nil:
					relayed = append(relayed, link{one, two})
				case b.sameRun(one, two):
					direct = append(direct, link{one, two})
				default:
					oneRun = false
				}
			}
		}
		if !oneRun { // a relayed number could be of either run
			relayed = nil
		}
		for _, l := range slices.Concat(direct, relayed) {
			links[l.own.writer] = append(links[l.own.writer], l)
			links[l.other.writer] = append(links[l.other.writer], link{l.other, l.own})
		}
	}
	return links
}

// shareReceipts adds to each view what its reader has through other writers.
func (b *builder) shareReceipts(writers []*ack.Writer, views map[*ack.Writer][]*view) {
	if len(writers) < 2 {
		return
	}
	for w, links := range b.links(writers) {
		own := make(map[*reader]*view, len(views[w]))
		for _, v := range views[w] {
			own[v.reader] = v
		}
		for _, l := range links {
			for _, other := range views[l.other.writer] {
				if v := own[other.reader]; v != nil {
					v.all.received = v.all.received.Union(l.other.translate(other.own.received, l.own))
					v.all.possible = v.all.possible.Union(l.other.translate(other.own.possible, l.own))
				}
			}
		}
	}
}
