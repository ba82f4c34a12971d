package capture

import (
	"net/netip"
	"time"
)

const (
	// maxAssemblies also keeps the stale fragments of a lost datagram from
	// meeting a new one, since an IPv4 identifier comes round after 65,536.
	maxAssemblies   = 512
	fragmentTimeout = 30 * time.Second // as in Linux
)

// A fragment places the payload of a packet within its datagram.
type fragment struct {
	id     uint32
	offset int
	more   bool
}

type assemblyKey struct {
	src, dst netip.Addr
	id       uint32
}

// An assembly follows the fragments that share a key. It stays after its
// datagram is complete, because a mirror port or a bridge shows each fragment
// twice, and the copy of the last one must not pass for a datagram that lost
// the rest.
type assembly struct {
	key                   assemblyKey
	started               time.Time
	firstFrame, lastFrame uint64
	pieces                *pieces // nil when no fragment is waiting
	delivered             bool
}

// reassembler holds the recent assemblies in a ring, oldest first. It stands in
// for ip4defrag, which knows no IPv6 and refuses a last fragment under 8 bytes.
type reassembler struct {
	ring        []assembly
	head, count int
	byKey       map[assemblyKey]*assembly
	free        []*pieces
	lent        []*pieces // under the datagram that was returned last
}

// reassemble takes p as a fragment. If that completes its datagram, it makes p
// the whole and returns true.
func (d *Decoder) reassemble(p *packet, f fragment) bool {
	d.stats.Fragments++
	end := f.offset + p.length
	if p.length == 0 || end > maxIPPayload || f.more && p.length%fragmentUnit != 0 {
		return d.malformed()
	}
	if len(p.payload) < p.length {
		d.noteSnap()
	}
	a := d.assemblyFor(assemblyKey{p.src, p.dst, f.id})
	if a.pieces != nil && a.pieces.contradicts(p, f) {
		// The identifier was used again, for another datagram.
		d.giveUp(a)
		a.started, a.firstFrame, a.delivered = d.frame.Time, d.stats.Frames, false
	}
	if a.pieces == nil {
		a.pieces = d.fragments.takePieces()
	}
	a.lastFrame = d.stats.Frames
	whole := a.pieces
	if !whole.add(p, f, d.frame.Trimmed) {
		return false
	}
	a.pieces, a.delivered = nil, true
	d.fragments.lent = append(d.fragments.lent, whole)
	p.protocol, p.payload, p.length = whole.protocol, whole.captured(), whole.length
	d.snapped = true // each short fragment has been counted
	return true
}

func (d *Decoder) assemblyFor(key assemblyKey) *assembly {
	r := &d.fragments
	if a := r.byKey[key]; a != nil {
		return a
	}
	if r.ring == nil {
		r.ring = make([]assembly, maxAssemblies)
		r.byKey = make(map[assemblyKey]*assembly, maxAssemblies)
	}
	if r.count == maxAssemblies {
		d.dropOldest()
	}
	a := &r.ring[(r.head+r.count)%maxAssemblies]
	r.count++
	*a = assembly{key: key, started: d.frame.Time, firstFrame: d.stats.Frames}
	r.byKey[key] = a
	return a
}

// reclaim takes back the buffers of the last datagram, and ends the assemblies
// whose time is up.
func (d *Decoder) reclaim() {
	r := &d.fragments
	if len(r.lent) > 0 {
		r.free = append(r.free, r.lent...)
		r.lent = r.lent[:0]
	}
	for r.count > 0 && d.frame.Time.Unix()-r.ring[r.head].started.Unix() > int64(fragmentTimeout/time.Second) {
		d.dropOldest()
	}
}

func (d *Decoder) dropOldest() {
	r := &d.fragments
	a := &r.ring[r.head]
	d.giveUp(a)
	delete(r.byKey, a.key)
	r.head = (r.head + 1) % maxAssemblies
	r.count--
}

// giveUp discards the fragments that wait in a.
func (d *Decoder) giveUp(a *assembly) {
	if a.pieces == nil {
		return
	}
	// A capture that starts or stops in mid-datagram shows no fault.
	atEdge := a.firstFrame == 1 && !a.pieces.has(0) || a.lastFrame == d.stats.Frames
	d.fragments.free = append(d.fragments.free, a.pieces)
	a.pieces = nil
	if a.delivered {
		return
	}
	d.stats.Incomplete++
	if !atEdge {
		d.warnings.add(Warning{
			Kind: LostFragments, Count: 1, Frame: a.firstFrame, Time: a.started,
			Source: a.key.src, Destination: a.key.dst,
		})
	}
}

func (r *reassembler) takePieces() *pieces {
	if len(r.free) == 0 {
		return new(pieces)
	}
	p := r.free[len(r.free)-1]
	r.free = r.free[:len(r.free)-1]
	p.coverage = coverage{}
	return p
}
