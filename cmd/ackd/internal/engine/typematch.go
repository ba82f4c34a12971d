package engine

import (
	"cmp"
	"slices"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// This file decides whether a reader of another type than the writer's can decode what
// it acknowledges.

// typesSettle is how long a tap may need to show whether a new pair matches.
const typesSettle = 10 * time.Second

// typesDiffer reports whether two endpoints announce different types under one name. That
// alone proves no mismatch: Cyclone DDS 0.10 and 11 hash one IDL differently.
func (e *Engine) typesDiffer(writer, reader *rtps.EndpointData) bool {
	w, r := announcedType(writer), announcedType(reader)
	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	return differ(w.information, r.information) && !e.types.matchAlike(writer, reader) || differ(w.hash, r.hash)
}

// typeIdentity is what an endpoint announces of its type beside the name: the type
// information of DDS-XTypes, and ROS 2's type hash. Each may be empty.
type typeIdentity struct{ information, hash string }

func announcedType(e *rtps.EndpointData) typeIdentity {
	identity := typeIdentity{hash: e.UserData.Get(typeHashKey)}
	if !e.TypeInformation.IsZero() {
		identity.information = e.TypeInformation.Minimal.String()
	}
	return identity
}

func describeType(e *rtps.EndpointData) string {
	identity := announcedType(e)
	return e.Type + " (" + cmp.Or(identity.hash, identity.information) + ")"
}

// writerOfOtherType returns a writer of a class whose type differs from the reader's, and
// its publication if that is still known.
func (s *subscription) writerOfOtherType(c *class) (*rtps.EndpointData, *publication) {
	t := s.topic
	for _, pub := range slices.Concat(t.publications, t.departed) {
		if pub.class.name == c.name && t.engine.typesDiffer(&pub.remote.Data, &s.remote.Data) {
			return &pub.remote.Data, pub
		}
	}
	if t.engine.typesDiffer(&c.writer, &s.remote.Data) {
		return &c.writer, nil
	}
	return nil, nil
}

// judgeTypes tells the ledger how far the reader's acknowledgments to ackd count. A
// stack acknowledges even what it cannot decode. See
// TestAcknowledgmentCountsIfTheReaderCanDecode.
func (s *subscription) judgeTypes(now time.Time) {
	for _, c := range s.topic.classes {
		if writer, pub := s.writerOfOtherType(c); writer != nil {
			s.reader.SetDecoding(c.name, s.decoding(now, c, pub))
		}
	}
}

// decoding says whether the reader can decode a class of another type. It goes by
// whether the tap has seen the two match, and by their types if both are known.
func (s *subscription) decoding(now time.Time, c *class, pub *publication) required.Decoding {
	if s.seenToMatch == nil {
		s.seenToMatch = map[required.Class]bool{}
	}
	sight := s.sight(now, pub, noSamples)
	if sight.Acking || sight.Solicited {
		s.seenToMatch[c.name] = true
	} else if _, known := s.seenToMatch[c.name]; !known && pub != nil && s.reader.Apart(pub.remote.Data.GUID) && pub.remote.SharesNetwork(s.remote) {
		s.seenToMatch[c.name] = false
	}
	difference, compared := s.topic.engine.types.difference(&c.writer, &s.remote.Data)
	switch matches, known := s.seenToMatch[c.name]; {
	case matches, compared && difference == nil:
		return required.Decodable
	case known, compared && !difference.Partial, sight.Observable && now.Sub(sight.Since) < typesSettle:
		return required.Undecodable
	default:
		return required.MaybeDecodable
	}
}
