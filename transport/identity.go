package transport

import (
	"cmp"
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
	// numberMargin is the same for the builtin writers. It is small, as Fast DDS 2.9 steps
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
	// KnownAt is the address at which each Discovery Server first met this participant.
	KnownAt map[netip.AddrPort]netip.Addr `json:"known_at,omitempty"`
}

type savedEndpoint struct {
	Name   string        `json:"name,omitempty"`
	Entity rtps.EntityID `json:"entity"`
	// Count is a reader's own mark. Without one, the participant's holds.
	Count rtps.Count `json:"count,omitempty"`
}

type savedPeer struct {
	Source       netip.Addr    `json:"source"`
	KnowsUsAt    netip.Addr    `json:"told"`
	SPDPPort     uint16        `json:"spdp_port,omitempty"`
	Vendor       rtps.VendorID `json:"vendor"`
	Announcement []byte        `json:"announcement"`
}

// identity is the part of a participant that is saved, so that it can come back as
// itself. A life is one run of the process. A participant is silent until its life is
// saved (started), or the next life could repeat its counts. An endpoint goes from
// unsaved to saving, and is announced only then, as a reader forgotten in a crash
// would stall its writers for ever.
type identity struct {
	savedSelf
	high           rtps.Count          // the highest count that a builtin endpoint has used
	clientSequence rtps.SequenceNumber // of the SPDP data that Discovery Servers get
	restoredAt     time.Time           // zero if the GUID is new
	drawn          rtps.GUIDPrefix     // the configured one, which is new in every life
	former         []savedEndpoint     // of the last life, and not yet made again

	dirty           bool                     // savedSelf must be saved again
	peers           map[rtps.GUIDPrefix]bool // changed since they were saved
	unsaved, saving []*localEndpoint
	pending         bool // savedSelf has been handed out, and is not yet durable
	resumable       bool // this life has been saved
	started, left   bool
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

// restore takes up the last life's GUID, if peers can still reach it where it was.
func (p *Participant) restore(now time.Time) {
	id, config := &p.identity, &p.config
	id.dirty, id.peers, id.drawn, id.clientSequence = true, map[rtps.GUIDPrefix]bool{}, config.Self.Prefix, 1
	id.savedSelf = savedSelf{Prefix: config.Self.Prefix, Domain: config.Self.Domain, Port: config.Port}
	if old := selfIn(config.Notes); old.Port == id.Port && old.Domain == id.Domain && old.Mark < countCeiling {
		id.savedSelf, id.former = old, slices.Clone(old.Endpoints)
		for i := range id.former {
			id.former[i].Count = cmp.Or(id.former[i].Count, old.Mark) + countMargin
		}
		id.LastKey += keyMargin
		id.clientSequence = old.Numbers[rtps.EntitySPDPWriter] + numberMargin
		id.restoredAt = now
		id.high, config.Self.Prefix = old.Mark+countMargin, old.Prefix
	}
	if id.KnownAt == nil {
		id.KnownAt = map[netip.AddrPort]netip.Addr{}
	}
	for _, note := range config.Notes {
		var prefix rtps.GUIDPrefix
		if name, ok := strings.CutPrefix(note.Name, peerNote); ok && prefix.UnmarshalText([]byte(name)) == nil {
			id.peers[prefix] = !p.restorePeer(now, note.Value)
		}
	}
	config.Notes = nil
}

func (p *Participant) restorePeer(now time.Time, note []byte) bool {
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
		peer.knowsUsAt, peer.spdpPort = saved.KnowsUsAt, saved.SPDPPort
	}
	return peer != nil
}

// Unsaved returns the notes that have changed. Before calling it again, call
// [Participant.Saved] once they are durable, or [Participant.NotSaved].
func (p *Participant) Unsaved() []Note {
	id := &p.identity
	if !id.dirty && len(id.peers) == 0 {
		return nil
	}
	var notes []Note
	if id.dirty {
		id.Endpoints, id.pending = p.savedEndpoints(), true
		id.Mark, id.Numbers = id.high, map[rtps.EntityID]rtps.SequenceNumber{rtps.EntitySPDPWriter: id.clientSequence}
		for _, a := range p.builtinWriters() {
			id.Numbers[a.id] = a.last + rtps.SequenceNumber(len(id.unsaved)+len(id.former))
		}
		notes = append(notes, noteOf(selfNote, &id.savedSelf, !id.left))
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(id.peers), rtps.GUIDPrefix.Compare) {
		var saved savedPeer
		if peer := p.peers[prefix]; peer != nil && len(peer.announcement) <= maxSavedSPDP {
			saved = savedPeer{peer.source, peer.knowsUsAt, peer.spdpPort, peer.Data.Vendor, peer.announcement}
		}
		if id.peers[prefix] {
			notes = append(notes, noteOf(peerNote+prefix.String(), &saved, saved.Announcement != nil && !id.left))
		}
	}
	clear(id.peers)
	id.dirty, id.saving, id.unsaved = false, append(id.saving, id.unsaved...), nil
	return notes
}

func (p *Participant) savedEndpoints() []savedEndpoint {
	list := slices.Clone(p.identity.former)
	for entity, r := range p.readers {
		r.mark = r.count
		list = append(list, savedEndpoint{Name: r.name, Entity: entity, Count: r.mark})
	}
	for entity := range p.writers {
		list = append(list, savedEndpoint{Entity: entity})
	}
	slices.SortFunc(list, func(a, b savedEndpoint) int { return cmp.Compare(a.Entity, b.Entity) })
	return list
}

func (id *identity) isSaved() bool { return !id.dirty && !id.pending }

func noteOf[T savedSelf | savedPeer](name string, value *T, keep bool) Note {
	note := Note{Name: name}
	if keep {
		note.Value, _ = json.Marshal(value) // these types always marshal
	}
	return note
}

// Saved lets the participant act on what [Participant.Unsaved] returned. At the
// first call, it withdraws the last life's endpoints that were not made again, and
// announces itself to the peers that it knew.
func (p *Participant) Saved(now time.Time) {
	p.identity.resumable, p.identity.pending = true, false
	p.proceed(now)
}

func (p *Participant) proceed(now time.Time) {
	id := &p.identity
	if id.left {
		return
	}
	for _, l := range id.saving {
		l.announce(now)
	}
	id.saving = nil
	if id.started {
		return
	}
	id.started = true
	for _, former := range id.former {
		p.withdraw(now, former.Entity)
	}
	id.former = nil
	p.timers.set(&p.spdp.timer, now)
	p.timers.set(&p.livelinessTimer, now)
	p.timers.set(&p.renewalTimer, now)
	for _, s := range p.servers {
		s.since = now
		s.schedule(now)
	}
	for _, peer := range p.peersByAge {
		peer.activate(now)
	}
}

// NotSaved lets the participant go on although its store is failing. Call it again
// now and then. The last life's GUID is not safe to use unless that is noted, or the
// next life would repeat this one's counts. So it waits for as long as its peers
// do, and then takes a new GUID. Under a GUID that is saved, a new reader stays
// unannounced, as the next life would not know to withdraw it.
func (p *Participant) NotSaved(now time.Time) {
	id := &p.identity
	if id.resumable {
		id.saving = slices.DeleteFunc(id.saving, func(l *localEndpoint) bool {
			if l.entity().IsReader() {
				id.add(l)
			}
			return l.entity().IsReader()
		})
	}
	if !id.started && !id.restoredAt.IsZero() {
		if now.Sub(id.restoredAt) < p.config.Self.Lease {
			return
		}
		p.config.Self.Prefix, p.out.source, id.Prefix, id.dirty = id.drawn, id.drawn, id.drawn, true
		for _, l := range slices.Concat(id.saving, id.unsaved) {
			l.data.GUID.Prefix = id.drawn
		}
	}
	p.proceed(now)
}

func (p *Participant) eraseNotes() {
	p.identity.left, p.identity.dirty, p.identity.started = true, true, false
	for _, peer := range p.peers {
		p.identity.notePeer(peer)
	}
}

// nextCount returns a count above any that the builtin endpoints have used under this GUID.
func (p *Participant) nextCount() rtps.Count {
	p.identity.used(p.identity.high + 1)
	return p.identity.high
}

func (id *identity) advanceClientSequence(by rtps.SequenceNumber) {
	id.clientSequence += by
	id.dirty = id.dirty || id.clientSequence-id.Numbers[rtps.EntitySPDPWriter] > numberMargin/2
}

// notePeer has a peer's note written again. A client of a Discovery Server has none,
// as the server tells each life of it.
func (id *identity) notePeer(peer *Peer) {
	if peer.client == nil {
		id.peers[peer.Data.Prefix] = true
	}
}

func (id *identity) used(count rtps.Count) {
	if count.After(id.high) {
		id.high = count
		id.dirty = id.dirty || id.high-id.Mark > countMargin/2
	}
}

// nextKey returns an entity key that no endpoint has, or has had lately.
func (p *Participant) nextKey() uint32 {
	const keys = 1<<24 - 1
	id := &p.identity
	for {
		id.LastKey = id.LastKey%keys + 1
		if !slices.ContainsFunc(id.Endpoints, func(e savedEndpoint) bool { return uint32(e.Entity>>8) == id.LastKey }) {
			return id.LastKey
		}
	}
}

// reclaim returns the last life's reader of that name.
func (id *identity) reclaim(name string) (savedEndpoint, bool) {
	i := slices.IndexFunc(id.former, func(e savedEndpoint) bool { return e.Name == name && e.Entity.IsReader() })
	if i < 0 {
		return savedEndpoint{}, false
	}
	saved := id.former[i]
	id.former = slices.Delete(id.former, i, i+1)
	return saved, true
}

// add has an endpoint saved, and then announced.
func (id *identity) add(l *localEndpoint) { id.dirty, id.unsaved = true, append(id.unsaved, l) }
