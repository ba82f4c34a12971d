package transport

import (
	"encoding/json"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ackd/rtps"
)

// Note is a piece of what a participant needs to come back as itself. Its name
// has only lower-case letters, digits and slashes. A nil value deletes it.
type Note struct {
	Name  string
	Value []byte
}

const (
	selfNote = "self"
	peerNote = "peer/"

	// Peers drop a count that does not rise. So each life begins
	// countMargin above the saved mark, which is saved again when half of that is used.
	countMargin = 1 << 20
	// numberMargin is the same for the builtin writers. It is small, as Fast DDS steps
	// through every sequence number that it skips.
	numberMargin = 1 << 10
	// countCeiling leaves a life room below 2^31. Past it, the GUID is not kept.
	countCeiling = 1 << 30
	// keyMargin passes over the entity keys that a life may have used while its store failed.
	keyMargin = 1 << 12
)

type savedSelf struct {
	Prefix    rtps.GUIDPrefix `json:"prefix"`
	Domain    uint32          `json:"domain"`
	Port      uint16          `json:"port"`
	Mark      rtps.Count      `json:"mark"`
	LastKey   uint32          `json:"last_key"`
	Endpoints []savedEndpoint `json:"endpoints,omitempty"`
	// Numbers is the last sequence number of each builtin writer.
	Numbers map[rtps.EntityID]rtps.SequenceNumber `json:"numbers"`
}

type savedEndpoint struct {
	Name   string        `json:"name,omitempty"`
	Entity rtps.EntityID `json:"entity"`
}

type savedPeer struct {
	Source       netip.Addr    `json:"source"`
	Told         netip.Addr    `json:"told"`
	Vendor       rtps.VendorID `json:"vendor"`
	Announcement []byte        `json:"announcement"`
}

// memory is the part of a participant that is saved. An endpoint is announced only
// once it is, as a reader forgotten in a crash would stall its writers for ever.
type memory struct {
	savedSelf
	high   rtps.Count
	born   time.Time
	unused rtps.GUIDPrefix // the configured one, while that of the last life is in use
	former []savedEndpoint // of the last life, and not yet made again

	dirty           bool
	peers           map[rtps.GUIDPrefix]bool // changed since they were saved
	unsaved, saving []*local
	resumable       bool // this life has been saved
	awake, left     bool
}

// PortIn returns the port of the participant that left these notes, or zero.
func PortIn(notes []Note) uint16 { return selfIn(notes).Port }

func selfIn(notes []Note) savedSelf {
	var self savedSelf
	for _, note := range notes {
		if note.Name == selfNote && json.Unmarshal(note.Value, &self) != nil {
			return savedSelf{}
		}
	}
	return self
}

// recall takes up the last life's GUID, if peers can still reach it where it was.
func (p *Participant) recall(now time.Time) {
	m, config := &p.memory, &p.config
	m.dirty, m.peers = true, map[rtps.GUIDPrefix]bool{}
	m.savedSelf = savedSelf{Prefix: config.Self.Prefix, Domain: config.Self.Domain, Port: config.Port}
	if old := selfIn(config.Notes); old.Port == m.Port && old.Domain == m.Domain && old.Mark < countCeiling {
		m.savedSelf, m.former = old, slices.Clone(old.Endpoints)
		m.LastKey += keyMargin
		m.born, m.unused = now, config.Self.Prefix
		m.high, config.Self.Prefix = old.Mark+countMargin, old.Prefix
	}
	for _, note := range config.Notes {
		var prefix rtps.GUIDPrefix
		if name, ok := strings.CutPrefix(note.Name, peerNote); ok && prefix.UnmarshalText([]byte(name)) == nil {
			m.peers[prefix] = !p.recallPeer(now, note.Value)
		}
	}
	config.Notes = nil
}

func (p *Participant) recallPeer(now time.Time, note []byte) bool {
	var saved savedPeer
	if json.Unmarshal(note, &saved) != nil || !p.allows(saved.Source) {
		return false
	}
	data, err := rtps.ParseParticipantData(saved.Announcement, saved.Vendor)
	if err != nil || !p.admits(data) {
		return false
	}
	peer := p.addPeer(now, data.Prefix, saved.Source)
	if peer != nil {
		peer.describe(data, saved.Announcement)
		peer.told = saved.Told
	}
	return peer != nil
}

// Unsaved returns the notes that have changed. Before calling it again, call
// [Participant.Saved] once they are durable, or [Participant.NotSaved].
func (p *Participant) Unsaved() []Note {
	m := &p.memory
	if !m.dirty && len(m.peers) == 0 {
		return nil
	}
	var notes []Note
	if m.dirty {
		m.Mark, m.Numbers = m.high, map[rtps.EntityID]rtps.SequenceNumber{}
		for _, a := range p.announcers() {
			m.Numbers[a.writer] = a.last + rtps.SequenceNumber(len(m.unsaved)+len(m.former))
		}
		notes = append(notes, noteOf(selfNote, &m.savedSelf, !m.left))
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(m.peers), rtps.GUIDPrefix.Compare) {
		var saved savedPeer
		if peer := p.peers[prefix]; peer != nil && len(peer.announcement) <= maxIntroduction {
			saved = savedPeer{peer.source, peer.told, peer.Data.Vendor, peer.announcement}
		}
		if m.peers[prefix] {
			notes = append(notes, noteOf(peerNote+prefix.String(), &saved, saved.Announcement != nil && !m.left))
		}
	}
	clear(m.peers)
	m.dirty, m.saving, m.unsaved = false, append(m.saving, m.unsaved...), nil
	return notes
}

func noteOf[T savedSelf | savedPeer](name string, value *T, keep bool) Note {
	note := Note{Name: name}
	if keep {
		note.Value, _ = json.Marshal(value) // these types always marshal
	}
	return note
}

// Saved lets the participant act on what [Participant.Unsaved] returned. At the
// first call, it withdraws the last life's endpoints that were not made again, and
// greets the peers that it knew.
func (p *Participant) Saved(now time.Time) {
	p.memory.resumable = true
	p.proceed(now)
}

func (p *Participant) proceed(now time.Time) {
	m := &p.memory
	if m.left {
		return
	}
	for _, l := range m.saving {
		l.announce(now)
	}
	m.saving = nil
	if m.awake {
		return
	}
	m.awake = true
	for _, former := range m.former {
		p.withdraw(now, former.Entity)
	}
	m.former = nil
	p.timers.set(&p.beacon.timer, now)
	p.timers.set(&p.pulse, now)
	for _, peer := range p.roll {
		peer.wake(now)
	}
}

// NotSaved lets the participant go on although its store is failing. Call it again
// now and then. The last life's GUID is not safe to use unless that is noted, or the
// next life would repeat this one's counts. So it waits for as long as its peers
// do, and then takes a new GUID. Under a GUID that is saved, a new reader stays
// unannounced, as the next life would not know to withdraw it.
func (p *Participant) NotSaved(now time.Time) {
	m := &p.memory
	if m.resumable {
		m.saving = slices.DeleteFunc(m.saving, func(l *local) bool {
			if l.entity().IsReader() {
				m.dirty, m.unsaved = true, append(m.unsaved, l)
			}
			return l.entity().IsReader()
		})
	}
	if !m.awake && !m.born.IsZero() {
		if now.Sub(m.born) < p.config.Self.Lease {
			return
		}
		p.config.Self.Prefix, p.out.source, m.Prefix, m.dirty = m.unused, m.unused, m.unused, true
		for _, l := range slices.Concat(m.saving, m.unsaved) {
			l.data.GUID.Prefix = m.unused
		}
	}
	p.proceed(now)
}

func (p *Participant) eraseNotes() {
	p.memory.left, p.memory.dirty, p.memory.awake = true, true, false
	for prefix := range p.peers {
		p.memory.peers[prefix] = true
	}
}

// nextCount returns a count above any that this GUID has used.
func (p *Participant) nextCount() rtps.Count {
	p.memory.used(p.memory.high + 1)
	return p.memory.high
}

func (m *memory) used(count rtps.Count) {
	if count.After(m.high) {
		m.high = count
		m.dirty = m.dirty || m.high-m.Mark > countMargin/2
	}
}

func (m *memory) nextKey() uint32 {
	const keys = 1<<24 - 1
	for {
		m.LastKey = m.LastKey%keys + 1
		if !slices.ContainsFunc(m.Endpoints, func(e savedEndpoint) bool { return uint32(e.Entity>>8) == m.LastKey }) {
			return m.LastKey
		}
	}
}

func (m *memory) reclaim(name string) (rtps.EntityID, bool) {
	i := slices.IndexFunc(m.former, func(e savedEndpoint) bool { return e.Name == name })
	if i < 0 {
		return 0, false
	}
	entity := m.former[i].Entity
	m.former = slices.Delete(m.former, i, i+1)
	m.release(entity)
	return entity, true
}

func (m *memory) add(name string, l *local) {
	m.Endpoints = append(m.Endpoints, savedEndpoint{name, l.entity()})
	m.dirty, m.unsaved = true, append(m.unsaved, l)
}

func (m *memory) release(entity rtps.EntityID) {
	m.Endpoints = slices.DeleteFunc(m.Endpoints, func(e savedEndpoint) bool { return e.Entity == entity })
	m.dirty = true
}
