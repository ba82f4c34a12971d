package rtps

import (
	"slices"

	"ackd/rtps/xtypes"
)

var (
	errNoEndpoint = malformed("endpoint data without the GUID of a reader or writer")
	errNoTopic    = malformed("endpoint data without a topic name")
)

// An AcknowledgmentKind says who acknowledges samples in Connext.
type AcknowledgmentKind uint8

// With any kind but the first, a reader also sends APP_ACKs.
const (
	ProtocolAcknowledgment AcknowledgmentKind = iota
	AutoAcknowledgment
	OrderedAcknowledgment
	ExplicitAcknowledgment
)

// EndpointData is what a writer or a reader announces through SEDP (8.5.4). The
// GUID says which of the two it is, and whether its type has a key.
type EndpointData struct {
	GUID        GUID
	Vendor      VendorID
	Topic, Type string
	// With no locators, the participant's default ones apply.
	Unicast, Multicast []Locator
	QoS                QoS
	UserData           UserData
	Name               string
	// Group is the publisher or subscriber, if announced.
	Group GUID
	// ExpectsInlineQoS makes Fast DDS 2.9 send key hashes to a reader, and makes Cyclone
	// DDS (0.10 and 11) ignore that reader.
	ExpectsInlineQoS bool

	// The rest is read, and never written: most of it means something only
	// under its vendor's id.

	// TypeInformation names the type for the TypeLookup service. It is zero if the
	// endpoint announces none, or none that can be read.
	TypeInformation xtypes.Information
	// Filtered says that a reader has a content filter.
	Filtered bool
	// VirtualGUID stays the same across restarts. Fast DDS calls it the
	// persistence GUID.
	VirtualGUID GUID
	// DisablePositiveAcks says that a reader is silent unless it lacks something.
	DisablePositiveAcks bool
	// DataSharing lists the data-sharing domains of Fast DDS.
	DataSharing []uint64
	// Role is Connext's role name.
	Role string
	// NoDirectCommunication says that a Connext reader listens to a durability
	// service only, and not to the application's writers.
	NoDirectCommunication bool
	// PersistenceService says that the endpoint is of Connext's such service.
	PersistenceService       bool
	ExpectsVirtualHeartbeats bool
	Acknowledgment           AcknowledgmentKind
}

// ParseEndpointData reads the payload of an SEDP DATA that a vendor sent.
// Policies that are not announced take their defaults. If the participant is known,
// use [ParticipantData.ParseEndpoint].
func ParseEndpointData(payload []byte, vendor VendorID) (EndpointData, error) {
	return parseEndpoint(payload, vendor, false)
}

// ParseEndpoint is [ParseEndpointData] for an endpoint of this participant. OpenDDS 3
// has nanoseconds in place of the fraction in the durations of its policies, unless it
// says otherwise (from 3.35). See TestOpenDDSDurationsAreInNanoseconds.
func (p ParticipantData) ParseEndpoint(payload []byte) (EndpointData, error) {
	return parseEndpoint(payload, p.Vendor, p.usesNanoseconds())
}

// AppendEndpoint is [EndpointData.Append] for this participant to read.
func (p ParticipantData) AppendEndpoint(b []byte, e EndpointData) []byte {
	if p.usesNanoseconds() {
		return e.appendWith(b, appendNanosecondDuration)
	}
	return e.Append(b)
}

func (p *ParticipantData) usesNanoseconds() bool {
	return p.Vendor == VendorOpenDDS && !p.hasFractions
}

func parseEndpoint(payload []byte, vendor VendorID, nanoseconds bool) (EndpointData, error) {
	e := EndpointData{Vendor: vendor, QoS: DefaultReaderQoS()}
	statesReliability := false
	err := readParameters(payload, func(id parameterID, v *value) {
		statesReliability = statesReliability || id == pidReliability
		v.nanoseconds = nanoseconds
		e.read(id, v)
	})
	switch {
	case err != nil:
		return EndpointData{}, err
	case !e.GUID.Entity.IsWriter() && !e.GUID.Entity.IsReader():
		return EndpointData{}, errNoEndpoint
	case e.Topic == "":
		return EndpointData{}, errNoTopic
	}
	if e.GUID.Entity.IsWriter() && !statesReliability {
		e.QoS.Reliability = Reliable
	}
	if e.Group.Entity != EntityUnknown && e.Group.Prefix == (GUIDPrefix{}) {
		e.Group.Prefix = e.GUID.Prefix
	}
	return e, nil
}

func (e *EndpointData) read(id parameterID, v *value) {
	switch id {
	case pidEndpointGUID:
		e.GUID = v.guid()
	case pidKeyHash:
		if e.GUID.IsZero() {
			e.GUID = v.guid()
		}
	case pidTopicName:
		e.Topic = v.name()
	case pidTypeName:
		e.Type = v.name()
	case pidUnicastLocator:
		v.addLocator(&e.Unicast)
	case pidMulticastLocator:
		v.addLocator(&e.Multicast)
	case pidUserData:
		e.UserData = v.userData()
	case pidEntityName:
		e.Name = v.name()
	case pidGroupGUID:
		e.Group = v.guid()
	case pidGroupEntityID:
		e.Group.Entity = v.entity()
	case pidExpectsInlineQoS:
		e.ExpectsInlineQoS = v.boolean()
	case pidTypeInformation:
		e.TypeInformation, _ = xtypes.ParseInformation(v.rest(), v.big) // stacks then go by the name
	case pidContentFilter:
		e.Filtered = true
	default:
		e.QoS.read(id, v)
		e.readVendorParameter(id, v)
	}
}

func (e *EndpointData) readVendorParameter(id parameterID, v *value) {
	rti, fast := e.Vendor.isRTI(), e.Vendor == VendorFastDDS
	switch {
	case (rti || fast) && id == pidVirtualGUID:
		e.VirtualGUID = v.guid()
	case (rti || fast) && id == pidDisablePositiveAcks:
		e.DisablePositiveAcks = v.boolean()
	case fast && id == pidFastDDSDataSharing:
		e.DataSharing = nil
		for range v.count(8, MaxListLength, "data-sharing domains") {
			e.DataSharing = append(e.DataSharing, v.u64())
		}
	case rti:
		e.readConnextParameter(id, v)
	}
}

func (e *EndpointData) readConnextParameter(id parameterID, v *value) {
	const persistenceService = 1
	switch id {
	case pidConnextRoleName:
		e.Role = v.name()
	case pidConnextDirectCommunication:
		e.NoDirectCommunication = !v.boolean()
	case pidConnextServiceKind:
		e.PersistenceService = v.u32() == persistenceService
	case pidConnextExpectsVirtualHeartbeat:
		e.ExpectsVirtualHeartbeats = v.boolean()
	case pidConnextAcknowledgmentKind:
		e.Acknowledgment = readKind(v, ExplicitAcknowledgment)
	default:
	}
}

// Append appends the payload of an SEDP DATA. It has no type information, so
// peers match it by the name of its type.
func (e EndpointData) Append(b []byte) []byte { return e.appendWith(b, appendDuration) }

func (e *EndpointData) appendWith(b []byte, duration durationAppender) []byte {
	b = appendOrigin(appendEncapsulation(b, EncodingParameterCDR), e.Vendor)
	b = appendParameter(b, pidEndpointGUID, appendGUID, e.GUID)
	b = appendParameter(b, pidParticipantGUID, appendGUID, GUID{e.GUID.Prefix, EntityParticipant})
	b = appendUnless(b, pidGroupGUID, appendGUID, e.Group, GUID{})
	b = appendParameter(b, pidTopicName, appendText, e.Topic)
	b = appendParameter(b, pidTypeName, appendText, e.Type)
	b = appendLocators(b, pidUnicastLocator, e.Unicast)
	b = appendLocators(b, pidMulticastLocator, e.Multicast)
	b = appendUnless(b, pidExpectsInlineQoS, le.AppendUint32, uint32(flagIf(e.ExpectsInlineQoS, 1)), 0)
	b = appendUnless(e.UserData.appendTo(b), pidEntityName, appendText, e.Name, "")
	return appendSentinel(e.QoS.appendTo(b, duration))
}

// SharesData reports whether two Fast DDS endpoints have a data-sharing domain
// in common, and so pass samples without the network.
func (e EndpointData) SharesData(other EndpointData) bool {
	return slices.ContainsFunc(e.DataSharing, func(domain uint64) bool {
		return slices.Contains(other.DataSharing, domain)
	})
}
