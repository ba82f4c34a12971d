package rtps

// A parameterID names an entry of a parameter list (9.4.2.11).
type parameterID uint16

const (
	pidSentinel                parameterID = 0x0001
	pidLease                   parameterID = 0x0002
	pidTimeBasedFilter         parameterID = 0x0004
	pidTopicName               parameterID = 0x0005
	pidOwnershipStrength       parameterID = 0x0006
	pidTypeName                parameterID = 0x0007
	pidDomainID                parameterID = 0x000f
	pidProtocolVersion         parameterID = 0x0015
	pidVendorID                parameterID = 0x0016
	pidReliability             parameterID = 0x001a
	pidLiveliness              parameterID = 0x001b
	pidDurability              parameterID = 0x001d
	pidDurabilityService       parameterID = 0x001e
	pidOwnership               parameterID = 0x001f
	pidPresentation            parameterID = 0x0021
	pidDeadline                parameterID = 0x0023
	pidDestinationOrder        parameterID = 0x0025
	pidLatencyBudget           parameterID = 0x0027
	pidPartition               parameterID = 0x0029
	pidLifespan                parameterID = 0x002b
	pidUserData                parameterID = 0x002c
	pidUnicastLocator          parameterID = 0x002f
	pidMulticastLocator        parameterID = 0x0030
	pidDefaultUnicastLocator   parameterID = 0x0031
	pidMetaUnicastLocator      parameterID = 0x0032
	pidMetaMulticastLocator    parameterID = 0x0033
	pidContentFilter           parameterID = 0x0035
	pidHistory                 parameterID = 0x0040
	pidResourceLimits          parameterID = 0x0041
	pidExpectsInlineQoS        parameterID = 0x0043
	pidDefaultMulticastLocator parameterID = 0x0048
	pidParticipantGUID         parameterID = 0x0050
	pidGroupGUID               parameterID = 0x0052
	pidGroupEntityID           parameterID = 0x0053
	pidCoherentSet             parameterID = 0x0056
	pidBuiltinEndpoints        parameterID = 0x0058
	pidProperties              parameterID = 0x0059
	pidEndpointGUID            parameterID = 0x005a
	pidOriginalWriter          parameterID = 0x0061
	pidEntityName              parameterID = 0x0062
	pidGroupCoherentSet        parameterID = 0x0063
	pidGroupSequence           parameterID = 0x0064
	pidKeyHash                 parameterID = 0x0070
	pidStatusInfo              parameterID = 0x0071
	pidRepresentation          parameterID = 0x0073
	pidTypeInformation         parameterID = 0x0075
	pidRelatedSample           parameterID = 0x0083
	pidIdentityToken           parameterID = 0x1001
	pidDomainTag               parameterID = 0x4014
)

// Ids from 0x8000 mean what their vendor says. These are RTI's, and the first
// three are also those of Fast DDS.
const (
	pidVirtualGUID         parameterID = 0x8002
	pidDisablePositiveAcks parameterID = 0x8005
	pidVendorRelatedSample parameterID = 0x800f // inline

	pidConnextServiceKind             parameterID = 0x8003
	pidConnextExpectsVirtualHeartbeat parameterID = 0x8009
	pidConnextRoleName                parameterID = 0x800a
	pidConnextAcknowledgmentKind      parameterID = 0x800b
	pidConnextDomainID                parameterID = 0x800f // in discovery
	pidConnextDirectCommunication     parameterID = 0x8011 // in discovery
	pidConnextSourceGUID              parameterID = 0x8011 // inline

	pidFastDDSProductVersion parameterID = 0x8000
	pidFastDDSDataSharing    parameterID = 0x8006

	pidOpenDDSFlags parameterID = 0xb005
)

// parameter reads the next entry of a parameter list. It reports false at the
// sentinel, and where the list runs out, which leaves c short.
func (c *cursor) parameter() (id parameterID, value cursor, ok bool) {
	id, size := parameterID(c.u16()), c.u16()
	if id == pidSentinel { // its size is to be ignored
		return id, value, false
	}
	value = c.sub(int(size))
	return id, value, !c.short
}

// appendParameter appends an entry whose value is written by appendValue.
func appendParameter[T any](b []byte, id parameterID, appendValue func([]byte, T) []byte, value T) []byte {
	return endParameter(appendValue(beginParameter(b, id), value), len(b))
}

func beginParameter(b []byte, id parameterID) []byte {
	return append(le.AppendUint16(b, uint16(id)), 0, 0)
}

// endParameter pads the entry that began at start, and fills in its size.
func endParameter(b []byte, start int) []byte {
	b = pad(b, start)
	le.PutUint16(b[start+2:], uint16(len(b)-start-4))
	return b
}

func appendSentinel(b []byte) []byte { return beginParameter(b, pidSentinel) }
