package engine

import (
	"ackd/rtps"
	"ackd/rtps/xtypes"
)

// This file compares the types that the daemon has learnt (DDS-XTypes 7.2.4).

type typePair struct {
	reader, writer xtypes.ID
	representation xtypes.Representation
}

// difference returns why a reader cannot decode a writer's samples, or nil if it can.
// It reports false unless both types are known, or are announced as the same.
func (all *types) difference(writer, reader *rtps.EndpointData) (d *xtypes.Difference, compared bool) {
	if hash := writer.UserData.Get(typeHashKey); hash != "" && hash == reader.UserData.Get(typeHashKey) {
		return nil, true // ROS 2 has made both from one message
	}
	return all.compare(writer.TypeInformation, reader.TypeInformation, writer.Representation())
}

func (all *types) compare(writer, reader xtypes.Information, in xtypes.Representation) (*xtypes.Difference, bool) {
	if writer.Same(reader) {
		return nil, true
	}
	w, r := all.find(writer), all.find(reader)
	if w == nil || r == nil || w.known == nil || r.known == nil {
		return nil, false
	}
	pair := typePair{r.id, w.id, in}
	if _, done := all.compared[pair]; !done {
		if all.compared == nil || len(all.compared) >= maxTypes {
			all.compared = map[typePair]*xtypes.Difference{}
		}
		all.compared[pair] = xtypes.Compare(r.known, w.known, in)
	}
	return all.compared[pair], true
}

func (all *types) decodes(writer, reader xtypes.Information, in xtypes.Representation) bool {
	difference, compared := all.compare(writer, reader, in)
	return compared && difference == nil
}

// matchAlike reports whether two endpoints have one structure under different hashes,
// as those of two vendors have, and will match for that. Between its own endpoints,
// Fast DDS 3 goes by the hashes alone.
func (all *types) matchAlike(writer, reader *rtps.EndpointData) bool {
	w, r := writer.TypeInformation, reader.TypeInformation
	return (writer.Vendor != rtps.VendorFastDDS || reader.Vendor != rtps.VendorFastDDS) &&
		all.decodes(w, r, xtypes.XCDR2) && all.decodes(w, r, xtypes.XCDR1) && all.decodes(r, w, xtypes.XCDR1)
}

// asMatched returns a class's writer as the stacks compare it with the reader. Between
// its own endpoints, Cyclone DDS ignores the names of types that are assignable. See
// TestReaderWithAnotherNameForTheTypeIsServed.
func (s *subscription) asMatched(c *class) rtps.EndpointData {
	writer, reader := c.writer, &s.remote.Data
	if writer.Type != reader.Type && writer.Vendor == rtps.VendorCyclone && reader.Vendor == rtps.VendorCyclone &&
		s.topic.engine.types.decodes(writer.TypeInformation, reader.TypeInformation, xtypes.XCDR2) {
		writer.Type = reader.Type
	}
	return writer
}

// renamedOffer returns an offer under the reader's own name for the type, if it needs
// one and can decode the class. The daemon announces no type information, so
// every stack matches its writers by that name.
func (s *subscription) renamedOffer(c *class, offer rtps.EndpointData) (rtps.EndpointData, bool) {
	reader := &s.remote.Data
	if offer.Type == reader.Type || !s.servable() ||
		!s.topic.engine.types.decodes(c.writer.TypeInformation, reader.TypeInformation, c.writer.Representation()) {
		return offer, false
	}
	offer.Type = reader.Type
	return offer, rtps.Match(offer, *reader) == nil
}
