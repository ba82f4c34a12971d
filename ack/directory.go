package ack

import (
	"slices"
	"time"

	"ackd/rtps"
)

// sweepInterval is how often a crowded directory looks for those who have left.
const sweepInterval = time.Second

// A directory has the participants, their endpoints, and the pairs among those. An
// entry is made at the first sign of life, and filled in when its discovery data
// comes. Each find method returns nil for an entry that is not tracked.
type directory struct {
	*env
	participants map[rtps.GUIDPrefix]*Participant
	writers      map[rtps.GUID]*Writer
	readers      map[rtps.GUID]*Reader
	pairs        map[pairKey]*Pair
	topics       map[string]*topic
	allWriters   []*Writer // in order of appearance, with earlier runs of a GUID
	allReaders   []*Reader
	nodes        Nodes
	swept        time.Time
	latest       *Writer // spares a look-up for each submessage
}

type pairKey struct{ writer, reader rtps.GUID }

type topic struct {
	writers []*Writer
	readers []*Reader
}

func newDirectory(e *env) *directory {
	return &directory{
		env: e, participants: map[rtps.GUIDPrefix]*Participant{}, topics: map[string]*topic{},
		writers: map[rtps.GUID]*Writer{}, readers: map[rtps.GUID]*Reader{}, pairs: map[pairKey]*Pair{},
	}
}

func (d *directory) findParticipant(prefix rtps.GUIDPrefix) *Participant {
	p := d.participants[prefix]
	if p == nil && d.admit(LimitParticipants, d.used.participants < maxParticipants) {
		p = &Participant{First: d.now, Heard: d.now}
		p.Prefix, d.participants[prefix] = prefix, p
		d.used.participants++
	}
	return p
}

func (d *directory) newEndpoint(guid rtps.GUID) (e Endpoint, tracked bool) {
	p := d.findParticipant(guid.Prefix)
	if p == nil || p.ignored || guid.Entity.IsBuiltin() || !d.admit(LimitEndpoints, d.used.endpoints() < maxEndpoints) {
		return Endpoint{}, false
	}
	return Endpoint{EndpointData: rtps.EndpointData{GUID: guid}, Participant: p, First: d.now}, true
}

func (d *directory) findWriter(guid rtps.GUID) *Writer {
	if d.latest != nil && d.latest.GUID == guid {
		return d.latest
	}
	if d.latest = d.writers[guid]; d.latest != nil || !guid.Entity.IsWriter() {
		return d.latest
	}
	e, tracked := d.newEndpoint(guid)
	if !tracked {
		return nil
	}
	w := &Writer{Endpoint: e, env: d.env}
	d.writers[guid], d.allWriters, e.Participant.writers = w, append(d.allWriters, w), append(e.Participant.writers, w)
	d.used.writers++
	return w
}

func (d *directory) findReader(guid rtps.GUID) *Reader {
	if r := d.readers[guid]; r != nil || !guid.Entity.IsReader() {
		return r
	}
	e, tracked := d.newEndpoint(guid)
	if !tracked {
		return nil
	}
	r := &Reader{Endpoint: e}
	r.locate()
	d.readers[guid], d.allReaders, e.Participant.readers = r, append(d.allReaders, r), append(e.Participant.readers, r)
	d.used.readers++
	return r
}

func (d *directory) findPair(writer, reader rtps.GUID) *Pair {
	if p := d.pairs[pairKey{writer, reader}]; p != nil {
		return p
	}
	r := d.findReader(reader)
	if r == nil {
		return nil
	}
	w := d.findWriter(writer)
	if w == nil || !d.admit(LimitPairs, d.used.pairs < maxPairs) {
		return nil
	}
	p := newPair(w, r)
	d.pairs[p.key()], w.Pairs, r.pairs = p, append(w.Pairs, p), append(r.pairs, p)
	d.used.pairs++
	return p
}

// endpoint returns a known endpoint and its pairs, or nil.
func (d *directory) endpoint(guid rtps.GUID) (*Endpoint, []*Pair) {
	if w := d.writers[guid]; w != nil {
		return &w.Endpoint, w.Pairs
	}
	if r := d.readers[guid]; r != nil {
		return &r.Endpoint, r.pairs
	}
	return nil, nil
}

// describeParticipant applies an announcement of some bytes.
func (d *directory) describeParticipant(data rtps.ParticipantData, size int) *Participant {
	p := d.findParticipant(data.Prefix)
	if p == nil || !d.resize(&p.size, size) {
		return nil
	}
	p.ParticipantData, p.Discovered, p.Heard, p.digest = data, true, d.now, 0
	for _, w := range p.writers {
		matchAll(w.Pairs)
	}
	for _, r := range p.readers {
		r.locate()
		matchAll(r.pairs)
	}
	return p
}

// describeEndpoint applies an announcement of some bytes. The first one pairs the
// endpoint with those of its topic, and no later one can change the topic.
func (d *directory) describeEndpoint(data rtps.EndpointData, size int) (*Endpoint, []*Pair) {
	w, r := d.findWriter(data.GUID), d.findReader(data.GUID)
	e, _ := d.endpoint(data.GUID)
	if e == nil {
		return nil, nil
	}
	if first := !e.Discovered; (first || e.Topic == data.Topic) && d.resize(&e.size, size) {
		e.EndpointData, e.Discovered, e.digest = data, true, 0
		if first {
			d.enter(data.Topic, w, r)
		}
	}
	if r != nil {
		r.locate()
	}
	_, pairs := d.endpoint(data.GUID)
	matchAll(pairs)
	return e, pairs
}

// enter adds a writer, or else a reader, to a topic.
func (d *directory) enter(name string, w *Writer, r *Reader) {
	t := d.topics[name]
	if t == nil {
		t = &topic{}
		d.topics[name] = t
	}
	writers, readers := t.writers, t.readers
	if w != nil {
		w.namesNodes = name == rtps.ROSDiscoveryTopic
		t.writers, writers = append(t.writers, w), []*Writer{w}
	} else {
		t.readers, readers = append(t.readers, r), []*Reader{r}
	}
	for _, w := range writers {
		for _, r := range readers {
			meet := !w.SaidGoodbye() && !r.SaidGoodbye() && w.Participant.SameDomain(r.Participant)
			if meet && d.findPair(w.GUID, r.GUID) == nil {
				return // there is no room for more
			}
		}
	}
}

func matchAll(pairs []*Pair) {
	for _, p := range pairs {
		p.match()
	}
}

// leave takes the goodbye of an endpoint or a participant.
func (d *directory) leave(entity rtps.GUID) {
	var left *Moment
	if p := d.participants[entity.Prefix]; p != nil && entity.Entity == rtps.EntityParticipant {
		left = &p.left
	} else if e, _ := d.endpoint(entity); e != nil {
		left = &e.left
	}
	if left != nil && left.IsZero() {
		*left = d.now
	}
}

// restart retires w, so that what its readers had is not credited to the samples
// that now take the same numbers. It returns the new run.
func (d *directory) restart(w *Writer) *Writer {
	w.left, d.latest = d.now, nil
	delete(d.writers, w.GUID)
	for _, p := range w.Pairs {
		delete(d.pairs, p.key())
	}
	next := d.findWriter(w.GUID)
	if next != nil && w.Discovered {
		d.describeEndpoint(w.EndpointData, w.size)
	}
	return next
}

// begin sets the time for the next packet or call, and forgets those who have left if a
// limit is near. That is done between packets only, as the receiver holds pointers
// during one.
func (d *directory) begin(now Moment) {
	if d.now = now; !d.used.crowded() || now.Time.Sub(d.swept).Abs() < sweepInterval {
		return
	}
	d.swept = now.Time
	before := d.used.endpoints()
	d.forget(now.Time)
	if n := before - d.used.endpoints(); n > 0 {
		d.refused[LimitForgotten] += int64(n)
	}
}

// forget drops those who had left by a time.
func (d *directory) forget(before time.Time) {
	forgotten := func(e *Endpoint) bool {
		if e.forgotten = !e.Departure(before).IsZero(); e.forgotten {
			d.used.bytes -= e.size
			if current, _ := d.endpoint(e.GUID); current == e { // and not an earlier run
				delete(d.readers, e.GUID)
				delete(d.writers, e.GUID)
			}
		}
		return e.forgotten
	}
	d.allReaders = slices.DeleteFunc(d.allReaders, func(r *Reader) bool { return forgotten(&r.Endpoint) })
	d.allWriters = slices.DeleteFunc(d.allWriters, func(w *Writer) bool {
		forgotten(&w.Endpoint)
		if w.Pairs = slices.DeleteFunc(w.Pairs, d.forgetPair); w.forgotten {
			d.emit(Forgotten, w, nil, Range{})
		}
		return w.forgotten
	})
	for _, r := range d.allReaders {
		r.pairs = slices.DeleteFunc(r.pairs, (*Pair).forgotten)
	}
	for name, t := range d.topics {
		if t.writers, t.readers = remaining(t.writers, t.readers); len(t.writers)+len(t.readers) == 0 {
			delete(d.topics, name)
		}
	}
	for prefix, p := range d.participants {
		if p.writers, p.readers = remaining(p.writers, p.readers); !p.Departure(before).IsZero() {
			delete(d.participants, prefix)
			d.nodes.Forget(prefix)
			d.used.bytes -= p.size
			p.forgotten = true
		}
	}
	d.latest = nil
	d.used.participants, d.used.writers, d.used.readers = len(d.participants), len(d.allWriters), len(d.allReaders)
}

func remaining(writers []*Writer, readers []*Reader) ([]*Writer, []*Reader) {
	return slices.DeleteFunc(writers, func(w *Writer) bool { return w.forgotten }),
		slices.DeleteFunc(readers, func(r *Reader) bool { return r.forgotten })
}

func (d *directory) forgetPair(p *Pair) bool {
	if !p.forgotten() {
		return false
	}
	if key := p.key(); d.pairs[key] == p {
		delete(d.pairs, key)
	}
	d.used.pairs--
	d.emit(Forgotten, p.Writer, p, Range{})
	return true
}
