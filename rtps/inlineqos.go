package rtps

// StatusInfo says what a sample does to its instance (9.6.4.9). Zero is an
// ordinary write.
type StatusInfo uint8

// The flags of a StatusInfo.
const (
	StatusDisposed StatusInfo = 1 << iota
	StatusUnregistered
	StatusFiltered
)

// Disposed reports whether the writer disposed of the instance.
func (s StatusInfo) Disposed() bool { return s&StatusDisposed != 0 }

// Unregistered reports whether the writer gave the instance up.
func (s StatusInfo) Unregistered() bool { return s&StatusUnregistered != 0 }

// InlineQoS is what travels with a sample beside its payload. A zero field was
// not sent, and is not written.
type InlineQoS struct {
	KeyHash KeyHash
	// HasKeyHash tells an absent hash from that of the key 0.
	HasKeyHash bool
	Status     StatusInfo
	// OriginalWriter is the identity of a sample that is being relayed.
	OriginalWriter SampleIdentity
	// RelatedSample is the request to which a reply belongs.
	RelatedSample SampleIdentity
	// Source is Connext's source GUID. It is read, and never written.
	Source GUID
	// CoherentSet is the first sample of the writer's coherent set. It is
	// negative on a sample that ends one.
	CoherentSet SequenceNumber
	// GroupSequence is the sample's place among those of its publisher, and
	// GroupCoherentSet the first of the publisher's coherent set.
	GroupSequence, GroupCoherentSet SequenceNumber
}

// ParseInlineQoS is the inverse of [InlineQoS.Append].
func ParseInlineQoS(list []byte, vendor VendorID) (InlineQoS, error) {
	var q InlineQoS
	c := cursor{buf: list}
	if err := q.read(&c, vendor); err != nil || !c.short {
		return q, err
	}
	return q, errParameterList
}

// read reads a parameter list. If the list has no end it leaves c short.
func (q *InlineQoS) read(c *cursor, vendor VendorID) error {
	for {
		id, v, ok := c.parameter()
		if !ok {
			return nil
		}
		switch id {
		case pidKeyHash:
			q.KeyHash, q.HasKeyHash = v.array16(), true
		case pidStatusInfo:
			q.Status = StatusInfo(v.u32be())
		case pidOriginalWriter:
			if identity := v.identity(); identity.Sequence.valid() {
				q.OriginalWriter = identity
			}
		case pidRelatedSample:
			q.RelatedSample = v.identity()
		case pidVendorRelatedSample:
			if vendor == VendorFastDDS || vendor.isRTI() {
				q.RelatedSample = v.identity()
			}
		case pidConnextSourceGUID:
			if vendor.isRTI() {
				q.Source = v.guid()
			}
		case pidCoherentSet:
			q.CoherentSet = v.sequence()
		case pidGroupSequence:
			q.GroupSequence = v.sequence().orZero()
		case pidGroupCoherentSet:
			q.GroupCoherentSet = v.sequence()
		default:
		}
		if v.short {
			return errParameter
		}
	}
}

// Append appends q as a little-endian parameter list, with its sentinel.
func (q InlineQoS) Append(b []byte) []byte {
	if q.HasKeyHash {
		b = endParameter(append(beginParameter(b, pidKeyHash), q.KeyHash[:]...), len(b))
	}
	if q.Status != 0 {
		b = endParameter(be.AppendUint32(beginParameter(b, pidStatusInfo), uint32(q.Status)), len(b))
	}
	b = appendIdentityParameter(b, pidOriginalWriter, q.OriginalWriter)
	b = appendIdentityParameter(b, pidRelatedSample, q.RelatedSample)
	// Fast DDS 2.9 knows only the vendor-specific id, and reads it from any vendor. See
	// TestAppendWritesTheSpecifiedBytes.
	b = appendIdentityParameter(b, pidVendorRelatedSample, q.RelatedSample)
	b = appendSequenceParameter(b, pidCoherentSet, q.CoherentSet)
	b = appendSequenceParameter(b, pidGroupSequence, q.GroupSequence)
	b = appendSequenceParameter(b, pidGroupCoherentSet, q.GroupCoherentSet)
	return appendSentinel(b)
}

// size returns how many bytes q takes in a submessage: none if it is empty.
func (q *InlineQoS) size() int {
	if *q == (InlineQoS{}) {
		return 0
	}
	var buf [160]byte // holds every field at once
	return len(q.Append(buf[:0]))
}

func appendIdentityParameter(b []byte, id parameterID, s SampleIdentity) []byte {
	if s.IsZero() {
		return b
	}
	return endParameter(appendIdentity(beginParameter(b, id), s), len(b))
}

func appendSequenceParameter(b []byte, id parameterID, n SequenceNumber) []byte {
	if n == 0 {
		return b
	}
	return endParameter(appendSequence(beginParameter(b, id), n), len(b))
}
