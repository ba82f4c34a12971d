package required

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"ackd/ack"
	"ackd/required/rule"
	"ackd/required/store"
	"ackd/rtps"
)

// The kinds of record, each the first part of its keys. Progress and retired
// records are under one daemon's own prefix. Values are JSON, and each names all
// that it refers to, so that they can be read in any order.
const (
	overridesKey = "overrides"
	topicKind    = "topic"
	acksKind     = "acks"
	versionKind  = "instance"
	progressKind = "stream"
	retiredKind  = "retired"
)

type topicRecord struct {
	Name    string          `json:"name"`
	Implied []string        `json:"implied,omitempty"`
	Service Service         `json:"service,omitzero"`
	Roles   []Spec          `json:"roles,omitempty"`
	Members []memberRecord  `json:"members,omitempty"`
	Missing []missingRecord `json:"missing,omitempty"`
}

type missingRecord struct {
	Spec
	Since store.Stamp `json:"since"`
}

type acksRecord struct {
	StreamHeader
	Members []memberAcks `json:"members,omitempty"`
	// Again tells other daemons what is owed again, as they otherwise only add to receipts.
	Again ack.Set `json:"again,omitzero"`
}

type memberAcks struct {
	Role string    `json:"role"`
	ID   rtps.GUID `json:"id"`
	receipts
}

type progressRecord struct {
	StreamHeader
	progress
}

type retiredRecord struct {
	Topic string `json:"topic"`
	tally
}

type versionRecord struct {
	Topic    string       `json:"topic"`
	Instance rtps.KeyHash `json:"instance"`
	rule.Version
}

type recordValue interface {
	[]Override | topicRecord | acksRecord | progressRecord | retiredRecord | versionRecord
}

// record encodes a value, in which it may change the names.
func record[T recordValue](key store.Key, value *T) store.Record {
	for _, name := range namesIn(value) {
		*name = escapeName(*name)
	}
	encoded, err := json.Marshal(value)
	if err != nil {
		panic(err) // these types always marshal
	}
	return store.Record{Key: key, Value: encoded}
}

func decode[T recordValue](r store.Record, apply func(T)) error {
	var value T
	if err := json.Unmarshal(r.Value, &value); err != nil {
		return fmt.Errorf("record %s: %w", r.Key, err)
	}
	for _, name := range namesIn(&value) {
		*name = unescapeName(*name)
	}
	apply(value)
	return nil
}

// keyPart makes a name from the network fit in a key.
func keyPart(name string) store.Key {
	sum := sha256.Sum256([]byte(name))
	return store.Key(hex.EncodeToString(sum[:12]))
}

func acksKey(id store.StreamID) store.Key { return store.Key(acksKind + "/" + id.String()) }

func (t *Topic) key() store.Key { return topicKind + "/" + keyPart(t.name) }

func (t *Topic) retiredKey() store.Key { return t.ledger.own + retiredKind + "/" + keyPart(t.name) }

func (l *Ledger) progressKey(id store.StreamID) store.Key {
	return l.own + store.Key(progressKind+"/"+id.String())
}

func (h *history) versionKey(in *instance) store.Key {
	return versionKind + "/" + keyPart(h.topic) + store.Key("/"+in.hash.String())
}

func (t *Topic) save() {
	if !t.dirty || !t.wasHeld {
		return
	}
	t.dirty = false
	saved := topicRecord{Name: t.name, Implied: slices.Clone(t.implied), Service: t.offered}
	for _, role := range t.roles.current {
		saved.Roles = append(saved.Roles, Spec{Role: role.name, Quorum: role.quorum})
	}
	for _, role := range t.roles.former {
		if role.missingSince != 0 {
			saved.Missing = append(saved.Missing, missingRecord{Spec{Role: role.name, Quorum: role.quorum}, role.missingSince})
		}
	}
	for _, role := range t.roles.all() {
		for _, m := range role.members {
			saved.Members = append(saved.Members, m.memberRecord)
		}
	}
	t.ledger.Put(record(t.key(), &saved))
}

func (s *stream) saveAcks(now time.Time) {
	if !s.acksDirty || !s.acksSaved.IsZero() && now.Sub(s.acksSaved) < acksEvery {
		return
	}
	t := s.topic
	t.save() // the members that it names
	s.acksDirty, s.acksSaved = false, now
	saved := acksRecord{StreamHeader: s.StreamHeader, Again: s.again.Intersect(s.stored)}
	for _, role := range t.roles.all() {
		for _, m := range role.members {
			if has := m.has[s]; has != nil && (!has.Done.Empty() || !has.Recent.Empty()) {
				saved.Members = append(saved.Members, memberAcks{role.name, m.ID, *has})
			}
		}
	}
	t.ledger.Put(record(acksKey(s.id), &saved))
}

// Apply takes in what a store holds, at the start, and what other daemons have
// written to a shared one. It passes over records that are not the ledger's, and
// applies all that it can before it returns an error.
func (l *Ledger) Apply(change store.Change) error {
	var errs []error
	topics := len(l.topics)
	for _, r := range change.Records {
		if r.Value != nil {
			errs = append(errs, l.applyRecord(r))
		}
	}
	if len(l.topics) > topics {
		l.revision++ // the caller must say whether a new one is on standby
	}
	var s *stream
	for _, e := range change.Added {
		if s == nil || s.id != e.Stream {
			s = l.streams[e.Stream]
		}
		if s == nil {
			l.orphans[e.Stream] = append(l.orphans[e.Stream], e)
			continue
		}
		s.adopt(e)
	}
	for _, span := range change.Removed {
		if s := l.streams[span.Stream]; s != nil {
			s.Seen.AddSet(s.stored.Within(span.Range))
			s.drop(s.stored.Within(span.Range))
			for why := range keptKinds {
				s.dropKept(why, s.kept[why].set.Within(span.Range))
			}
		}
	}
	return errors.Join(errs...)
}

// Loaded tells that Apply has been given all that the store holds. It returns how
// many samples belong to no known stream, and so cannot be delivered.
func (l *Ledger) Loaded(now time.Time) (orphans int) {
	l.loaded = true
	l.base += max(0, l.lastStamp-l.Stamp(now)) // the clock may have been set back
	l.ticked = l.Stamp(now)
	for _, t := range l.topics {
		t.streams.sort()
		for why := range t.kept {
			slices.SortStableFunc(t.kept[why].streams, func(a, b *stream) int { return cmp.Compare(a.Latest, b.Latest) })
		}
		for _, s := range t.streams.all {
			s.publish()
			s.change()
			t.roles.reopen(s, ack.Set{})
			// The other records may be older than this daemon's own, or another daemon's.
			if stray := s.keptForNone().Union(s.again.Intersect(s.keptSet())); !stray.Empty() {
				s.unkeep(stray)
			}
		}
		t.refresh()
	}
	for _, entries := range l.orphans {
		orphans += len(entries)
	}
	return orphans
}

// adopt indexes a sample that is already durable.
func (s *stream) adopt(e store.Entry) {
	l := s.topic.ledger
	if s.stored.Contains(e.Number) || l.loaded && s.Seen.Contains(e.Number) {
		return
	}
	s.see(e.Number)
	if !l.loaded {
		l.lastStamp = max(l.lastStamp, e.Received)
		if s.adoptKept(e) {
			return
		}
	}
	if s.insert(e); !l.loaded {
		s.waiting.Remove(upTo(s.Ready)) // there is no reader yet to offer it to
	}
}

func (l *Ledger) applyRecord(r store.Record) error {
	key, own := strings.CutPrefix(string(r.Key), string(l.own))
	if own && l.loaded {
		return nil // an echo of an earlier state
	}
	switch kind, _, _ := strings.Cut(key, "/"); kind {
	case overridesKey:
		return decode(r, func(overrides []Override) {
			l.rules.Overrides = overrides
			l.refresh()
		})
	case topicKind:
		return decode(r, func(saved topicRecord) { l.Topic(saved.Name).restore(saved) })
	case acksKind:
		return decode(r, func(saved acksRecord) { l.stream(saved.StreamHeader).restoreAcks(saved) })
	case progressKind:
		return decode(r, func(saved progressRecord) { l.stream(saved.StreamHeader).restore(saved.progress) })
	case retiredKind:
		return decode(r, func(saved retiredRecord) { l.Topic(saved.Topic).streams.retired = saved.tally })
	case versionKind:
		return decode(r, func(saved versionRecord) {
			if in := l.Topic(saved.Topic).history.instance(saved.Instance); saved.Timestamp >= in.newest.Timestamp {
				in.newest = saved.Version
			}
		})
	}
	return nil
}

// stream returns the stream with that header, which it creates if need be.
func (l *Ledger) stream(header StreamHeader) *stream {
	id := header.id()
	if s := l.streams[id]; s != nil {
		return s
	}
	t := l.Topic(header.Topic)
	s := &stream{StreamHeader: header, id: id, topic: t}
	l.streams[id] = s
	t.streams.add(s)
	for _, e := range l.orphans[id] {
		s.adopt(e)
	}
	delete(l.orphans, id)
	return s
}

func (s *stream) restore(saved progress) {
	s.progress, s.awaited = saved, slices.Clone(saved.Senders)
	s.highest = max(s.Ready, s.Seen.Max(), s.Announced)
	for _, from := range s.Senders {
		s.topic.streams.noteSender(from.GUID, s)
		if !from.Renumbered {
			s.highest = max(s.highest, from.Position)
		}
	}
}

func (t *Topic) restore(saved topicRecord) {
	if !t.ledger.loaded {
		var required []Requirement
		for _, role := range saved.Roles {
			required = append(required, Requirement{Role: role.Role, Quorum: role.Quorum})
		}
		t.roles.set(required, t.streams.all)
		t.restored = true
		for _, missing := range saved.Missing {
			role := t.roles.named(missing.Role)
			role.quorum, role.missingSince = missing.Quorum, missing.Since
		}
	}
	before := len(t.implied)
	for _, role := range saved.Implied {
		if !slices.Contains(t.implied, role) {
			t.implied = append(t.implied, role)
		}
	}
	stronger := saved.Service.Kind > t.offered.Kind || t.offered == Service{} && saved.Service != Service{}
	if len(t.implied) > before || stronger {
		if stronger {
			t.offered = saved.Service
		}
		t.refresh()
		t.ledger.revision++
	}
	for _, record := range saved.Members {
		// The delivering daemon's own view of which reader is which member is the newest.
		if m := t.member(t.roles.named(record.Role), record.ID); m != nil && (t.standby || m.Reader.IsZero()) {
			m.memberRecord = record
		}
	}
	for _, r := range t.readers {
		r.members = slices.DeleteFunc(r.members, func(m *member) bool { return t.standby && m.Name == "" && m.Reader != r.who.GUID })
	}
}

// restoreAcks merges what members are known to have. Daemons overwrite each
// other's record, so one that knows more writes it again.
func (s *stream) restoreAcks(saved acksRecord) {
	t := s.topic
	if t.standby || !t.ledger.loaded {
		s.followAgain(saved.Again)
	}
	var known, told int64
	for _, acks := range saved.Members {
		if m := t.member(t.roles.named(acks.Role), acks.ID); m != nil {
			acks.retract(s.again.Intersect(s.stored)) // another daemon may not have heard that they are owed again
			has := m.receiptsOf(s)
			if acks.Done.RemoveSet(has.withdrawn); t.standby || !t.ledger.loaded {
				has.Recent, has.Latched = acks.Recent, acks.Latched // only the delivering daemon follows them
			}
			news := acks.Done.Minus(has.Done)
			has.add(acks.receipts)
			m.role.stale[s] = true
			s.change()
			told += acks.Done.Len()
			if r := t.readerOf(m); r != nil && r.deliveries[s] != nil {
				r.deliveries[s].cancel(news.Intersect(r.membersHave(s)))
			}
		}
	}
	for _, role := range t.roles.all() {
		for _, m := range role.members {
			if has := m.has[s]; has != nil {
				known += has.Done.Len()
			}
		}
	}
	s.acksDirty = s.acksDirty || known > told
}

// Stored lists the topic's samples that are not merely kept, stream by stream.
func (t *Topic) Stored() []store.Span { return t.spans((*stream).synced) }

func (t *Topic) spans(pick func(*stream) ack.Set) (spans []store.Span) {
	for _, s := range t.streams.all {
		for _, r := range pick(s).Ranges() {
			spans = append(spans, store.Span{Stream: s.id, Range: r})
		}
	}
	return spans
}
