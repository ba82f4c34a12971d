package ack

import (
	"errors"
	"hash/maphash"
	"time"

	"ackd/rtps"
)

// afterGoodbye is how long after a goodbye an announcement is taken for a late
// copy, and not for a return.
const afterGoodbye = time.Second

// discovery reads the only payloads that a Tracker looks into, for the directory:
// SPDP (8.5.3), SEDP (8.5.4), TypeLookup replies, and the lists of ROS 2 nodes.
type discovery struct {
	dir *directory
	// seed is for digests of announcements. Most are repeats, which need no matching.
	seed      maphash.Seed
	assembler assembler
	types     types
}

// announces reports whether the samples of a vendor's writer are SPDP or SEDP data,
// or tell of types.
func announces(writer rtps.EntityID, vendor rtps.VendorID) bool {
	return writer.IsBuiltin() && (writer == rtps.EntityPublicationsWriter || writer == rtps.EntitySubscriptionsWriter ||
		writer == rtps.EntityTypeReplyWriter || writer.AnnouncesParticipants(vendor))
}

// read takes a whole sample of such a writer.
func (d *discovery) read(in *envelope, m *rtps.Data) error {
	if entity, ok := rtps.ParseGoodbye(*m); ok {
		d.dir.leave(entity)
		return nil
	}
	var err error
	switch {
	case m.Truncated || m.Key || len(m.Payload) == 0:
	case m.Writer == rtps.EntityTypeReplyWriter:
		d.types.add(m.Payload, &d.dir.limits)
	case m.Writer.AnnouncesParticipants(in.Vendor()):
		err = d.spdp(in, m.Payload)
	default:
		err = d.sedp(in, m.Payload)
	}
	if !d.dir.admit(LimitDiscovery, !errors.Is(err, rtps.ErrLimit)) {
		return nil
	}
	return err
}

func (d *discovery) spdp(in *envelope, payload []byte) error {
	p, digest := in.sender, maphash.Bytes(d.seed, payload)
	if digest != p.digest {
		data, err := rtps.ParseParticipantData(payload, in.Vendor())
		if err != nil {
			return err
		}
		if p = d.dir.describeParticipant(data, len(payload)); p == nil {
			return nil
		}
		p.digest = digest
	}
	d.revive(&p.left)
	if !p.HasDomain && in.to.Addr().IsMulticast() {
		p.Domain, p.HasDomain = rtps.DomainOfPort(in.to.Port())
	}
	return nil
}

func (d *discovery) sedp(in *envelope, payload []byte) error {
	host := rtps.ParticipantData{Vendor: in.Vendor()}
	if in.sender.Discovered && in.sender.Vendor == host.Vendor {
		host = in.sender.ParticipantData // which tells how OpenDDS writes durations
	}
	data, err := host.ParseEndpoint(payload)
	if err != nil {
		return err
	}
	e, pairs := d.dir.endpoint(data.GUID)
	if digest := maphash.Bytes(d.seed, payload); e == nil || e.digest != digest {
		if e, pairs = d.dir.describeEndpoint(data, len(payload)); e == nil {
			return nil
		}
		e.digest = digest
	}
	if e.Created.IsZero() && in.Timestamp().Valid() {
		e.Created = in.Timestamp().Time()
	}
	d.revive(&e.left)
	for _, p := range pairs {
		p.announce(in.Destination(), data.GUID.Entity.IsWriter())
	}
	return nil
}

// revive undoes a goodbye that is well in the past.
func (d *discovery) revive(left *Moment) {
	if d.dir.since(left.Time) > afterGoodbye {
		*left = Moment{}
	}
}

// nameNodes takes a sample of ros_discovery_info. One that does not parse is
// still a sample, so it does not make its packet malformed.
func (d *discovery) nameNodes(payload []byte) {
	d.dir.admit(LimitDiscovery, !errors.Is(d.dir.nodes.Update(payload), rtps.ErrLimit))
}

// assemble takes fragments of one of these payloads, and returns it once it is whole.
func (d *discovery) assemble(in *envelope, m *rtps.DataFrag) []byte {
	if m.Truncated || !d.dir.admit(LimitDiscovery, m.SampleSize <= maxAnnouncement) {
		return nil
	}
	return d.assembler.add(in.guid(m.Writer), m)
}
