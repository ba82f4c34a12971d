package engine

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/rtps/xtypes"
)

// rekeyPatience is how long a new reader may have to wait for stored samples to get
// their instances.
const rekeyPatience = 10 * time.Second

// keys is how a topic's instances are told apart.
type keys struct {
	byClass map[required.Class]*classKey
	read    *Read // of samples that were stored before their key was known
	retryAt time.Time
}

// classKey finds the key in the samples of one class.
type classKey struct {
	*xtypes.Key
	source report.KeySource
	// name is the same for keys that give the same values, and fits a [store.Key].
	name     string
	typeName string

	dialect        xtypes.Dialect
	representation xtypes.Representation
	header         []byte // the encapsulation of the latest sample
	digests        *digests
	// named keeps long keys in memory so that a finding can show them.
	named bool
}

// keyedRecord says which key a class's samples are stored under. Those received up to
// After were stored under another or none, and must be read again.
type keyedRecord struct {
	Key   string      `json:"key"`
	After store.Stamp `json:"after"`
}

func (e *Engine) keyedPrefix() string { return "daemon/" + e.config.ID + "/keyed/" }

func (e *Engine) applyKeyed(r store.Record) error {
	class, ok := strings.CutPrefix(string(r.Key), e.keyedPrefix())
	if !ok || r.Value == nil {
		return nil
	}
	var saved keyedRecord
	if err := json.Unmarshal(r.Value, &saved); err != nil {
		return fmt.Errorf("record %s: %w", r.Key, err)
	}
	e.keyed[required.Class(class)] = saved
	return nil
}

// chooseKey returns the key of a class: the configured one, or that of its own type, or
// that of another endpoint's type of the same name. It returns nil if only key hashes
// can tell instances apart.
func (t *topic) chooseKey(c *class) *classKey {
	k := &classKey{dialect: c.dialect(), representation: c.writer.Representation(), digests: &t.engine.digests}
	own := t.engine.types.find(c.writer.TypeInformation)
	switch declared := t.held.Policy().Key; {
	case !c.writer.GUID.Entity.Keyed():
		return nil
	case declared != nil:
		k.Key, k.source, k.name = declared.Key(), report.KeyConfigured, digest(fmt.Appendf(nil, "%q", declared.Members()))
	case own != nil && own.key != nil:
		k.use(own, report.KeyFromType)
	case c.relay || !c.writer.TypeInformation.IsZero():
		return nil
	default:
		other := t.typeNamed(c.writer.Type, t.engine.keyed[c.name].Key)
		if other == nil {
			return nil
		}
		k.use(other, report.KeyFromOtherType)
	}
	k.header = k.Header(k.representation)
	return k
}

func (k *classKey) use(d *dataType, source report.KeySource) {
	k.Key, k.source, k.name, k.typeName = d.key, source, d.id.String(), d.known.String()
}

// typeNamed finds a keyed type for writers that announce none, such as those of Fast
// DDS 2: the one used for them before, or else that of another endpoint of the topic.
func (t *topic) typeNamed(name, usedBefore string) *dataType {
	var before xtypes.ID
	_ = before.UnmarshalText([]byte(usedBefore)) // a declared key has no such name
	for _, id := range append([]xtypes.ID{before}, t.typeIDs()...) {
		if d := t.engine.types.byID[id]; d != nil && d.key != nil && d.known.String() == name {
			return d
		}
	}
	return nil
}

// reconcileKeys gives each class its key. Samples that were stored under another, or
// under none, are read again.
func (t *topic) reconcileKeys(now time.Time) {
	e, before := t.engine, t.keys.byClass
	t.keys.byClass = nil
	for _, c := range t.classes {
		k := t.chooseKey(c)
		if k == nil {
			continue
		}
		if old := before[c.name]; old != nil && old.name == k.name {
			k.header = old.header
		} else {
			t.beginRekey(c, k)
		}
		if t.keys.byClass == nil {
			t.keys.byClass = map[required.Class]*classKey{}
		}
		k.named = t.held.Policy().Deadline > 0 || c.writer.QoS.Deadline != rtps.Infinite
		t.keys.byClass[c.name] = k
	}
	for name := range before {
		if t.keys.byClass[name] == nil {
			delete(e.keyed, name)
			e.ledger.Put(store.Record{Key: store.Key(e.keyedPrefix()) + store.Key(name)})
		}
	}
	t.held.SetKeyFinder(t.instanceOf)
	t.readForRekey(now)
}

func (t *topic) beginRekey(c *class, k *classKey) {
	e := t.engine
	if saved := e.keyed[c.name]; saved.Key == k.name {
		t.held.BeginRekey(c.name, saved.After)
		return
	}
	e.keyed[c.name] = keyedRecord{Key: k.name, After: t.held.BeginRekey(c.name, math.MaxInt64)}
	value, _ := json.Marshal(e.keyed[c.name]) // it always marshals
	e.ledger.Put(store.Record{Key: store.Key(e.keyedPrefix()) + store.Key(c.name), Value: value})
}

func (t *topic) readForRekey(now time.Time) {
	if t.keys.read != nil || !t.held.Rekeying() || now.Before(t.keys.retryAt) {
		return
	}
	t.engine.noteActivity(now)
	if spans := t.held.NextRekey(readSamples, readBytes); len(spans) > 0 {
		t.keys.read = &Read{Spans: spans, rekeyed: t}
		t.engine.reads = append(t.engine.reads, t.keys.read)
	} else if !t.held.Rekeying() {
		t.reconcileAt(now) // readers may be waiting
	}
}

func (t *topic) rekeyReadDone(now time.Time, samples []store.Sample, err error) {
	read := t.keys.read
	if t.keys.read = nil; err != nil {
		t.keys.retryAt = now.Add(readRetry)
		return
	}
	t.held.Rekey(now, read.Spans, samples)
	t.readForRekey(now)
}

// awaitsTypes reports whether a new reader had better wait a moment. What it is owed
// depends on the samples' instances, and what its acknowledgment proves on its type.
func (s *subscription) awaitsTypes(now time.Time) bool {
	t := s.topic
	waits := t.held.Rekeying() && now.Sub(s.found) < rekeyPatience || t.expectsTypes(now) || t.engine.types.expects(now, s.remote.Data.TypeInformation)
	if waits {
		t.reconcileAt(now.Add(idleTick))
	}
	return waits
}

// expectsTypes reports whether the type of some stored samples may be known at any moment.
func (t *topic) expectsTypes(now time.Time) bool {
	return slices.ContainsFunc(t.classes, func(c *class) bool {
		return t.engine.types.expects(now, c.writer.TypeInformation) && t.held.Stores(c.name)
	})
}

// instanceOf is the topic's [required.KeyFinder].
func (t *topic) instanceOf(class required.Class, sample *required.Arrival) (rtps.KeyHash, bool) {
	k := t.keys.byClass[class]
	if k == nil {
		return rtps.KeyHash{}, false
	}
	var buf [xtypes.MaxKeySize]byte
	v, ok := k.valueOf(buf[:0], sample)
	if !ok {
		return rtps.KeyHash{}, false
	}
	instance := k.Instance(v)
	if k.named && !k.Reversible(xtypes.Standard, xtypes.XCDR2) {
		k.digests.remember(k.name, instance, v, false)
	}
	return instance, true
}

// valueOf appends the key of a sample, whichever way the sample gives it.
func (k *classKey) valueOf(b xtypes.Value, sample *required.Arrival) (xtypes.Value, bool) {
	switch {
	case len(sample.Payload) == 0 && sample.QoS.HasKeyHash:
		return k.valueOfHash(b, sample.QoS.KeyHash)
	case k.source == report.KeyFromOtherType && !sample.QoS.HasKeyHash: // nothing could show that the type fits
		return nil, false
	case sample.KeyOnly:
		v, err := k.ReadKey(b, sample.Payload, k.dialect)
		return v, err == nil
	}
	v, err := k.ReadSample(b, sample.Payload, k.dialect)
	if err != nil {
		return nil, false
	}
	copy(k.header, sample.Payload)
	return v, k.noteHash(v, &sample.QoS)
}

// noteHash remembers a key whose hash will not give it back, for a writer that may
// dispose of the instance by that hash alone. It reports false if the hash shows
// that another endpoint's type does not fit the writer.
func (k *classKey) noteHash(v xtypes.Value, qos *rtps.InlineQoS) bool {
	if !qos.HasKeyHash && !hashesOnly(k.dialect) {
		return true
	}
	expected, _ := k.Hash(v, k.dialect, k.representation) // the value was just read
	hash := rtps.KeyHash(expected)
	if qos.HasKeyHash {
		hash = qos.KeyHash
	}
	if k.source == report.KeyFromOtherType && hash != expected {
		return false
	}
	if hash != expected || !k.Reversible(k.dialect, k.representation) || k.source == report.KeyFromOtherType && hash != k.Instance(v) {
		k.digests.remember(k.name, hash, v, true)
	}
	return true
}

func (k *classKey) valueOfHash(b xtypes.Value, hash rtps.KeyHash) (xtypes.Value, bool) {
	if v := k.digests.find(k.name, hash); v != nil {
		return append(b, v...), true
	}
	v, err := k.ReadHash(b, hash, k.dialect, k.representation)
	// With another's type, no sample has shown that the writer hashes as is assumed.
	return v, err == nil && (k.source != report.KeyFromOtherType || k.Instance(v) == hash)
}

// hashesOnly reports whether a dialect names an instance by its key hash alone when it
// disposes of it, and expects the same. See
// TestDisposalsAndUnregistersAreHeldLikeSamples.
func hashesOnly(d xtypes.Dialect) bool { return d == xtypes.FastDDS2 || d == xtypes.FastDDS3 }

// keyText returns an instance's key, as in "id=7", or "" if it is not known.
func (t *topic) keyText(instance rtps.KeyHash) string {
	for _, c := range t.classes {
		k := t.keys.byClass[c.name]
		if k == nil {
			continue
		}
		v, err := k.ReadHash(nil, instance, xtypes.Standard, xtypes.XCDR2)
		if err != nil {
			v = k.digests.find(k.name, instance)
		}
		if v != nil {
			return k.Text(v)
		}
	}
	return ""
}
