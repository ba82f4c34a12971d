package rtps

import (
	"cmp"
	"strconv"
	"strings"
	"time"
)

// BuiltinEndpoints is the set of discovery endpoints that a participant has.
type BuiltinEndpoints uint32

// The members of a [BuiltinEndpoints] (9.3.2).
const (
	HasSPDPWriter BuiltinEndpoints = 1 << iota
	HasSPDPReader
	HasPublicationsWriter
	HasPublicationsReader
	HasSubscriptionsWriter
	HasSubscriptionsReader

	HasParticipantMessageWriter BuiltinEndpoints = 1 << 10
	HasParticipantMessageReader BuiltinEndpoints = 1 << 11

	// The endpoints of the TypeLookup service (DDS-XTypes 7.6.3.3.4).
	HasTypeRequestWriter BuiltinEndpoints = 1 << 12
	HasTypeRequestReader BuiltinEndpoints = 1 << 13
	HasTypeReplyWriter   BuiltinEndpoints = 1 << 14
	HasTypeReplyReader   BuiltinEndpoints = 1 << 15
)

// defaultLease is the lease of a participant that announces none.
const defaultLease = 100 * time.Second

var errNoParticipant = malformed("participant data without a GUID")

// ParticipantData is what a participant announces through SPDP (8.5.3).
type ParticipantData struct {
	Prefix GUIDPrefix
	Vendor VendorID
	// Domain counts only if HasDomain is set. Older stacks leave it to the port.
	Domain    uint32
	HasDomain bool
	DomainTag string
	Builtin   BuiltinEndpoints
	// The metatraffic locators are for discovery. The default ones are for
	// endpoints that announce none of their own.
	MetatrafficUnicast, MetatrafficMulticast []Locator
	DefaultUnicast, DefaultMulticast         []Locator

	Lease    time.Duration
	UserData UserData
	Name     string
	// Host, Process and PID are there if the stack tells them.
	Host, Process string
	PID           int
	// Secure says that the participant uses DDS Security. It is never written.
	Secure bool
	// Release is the least major version that the stack can have, where that shows:
	// from Fast DDS 3 and from Cyclone DDS 11 on. It is never written.
	Release uint8
	// Discovery is its part in a Discovery Server's network. With one, it announces the
	// vendor id of Fast DDS.
	Discovery DiscoveryRole
	// hasFractions says that an OpenDDS participant has durations as the
	// specification does: see [ParticipantData.ParseEndpoint].
	hasFractions bool
}

// ParseParticipantData reads the payload of an SPDP DATA that a vendor sent.
func ParseParticipantData(payload []byte, vendor VendorID) (ParticipantData, error) {
	p := ParticipantData{Vendor: vendor, Lease: defaultLease}
	if err := readParameters(payload, p.read); err != nil {
		return ParticipantData{}, err
	}
	if p.Prefix == (GUIDPrefix{}) {
		return ParticipantData{}, errNoParticipant
	}
	return p, nil
}

func (p *ParticipantData) read(id parameterID, v *value) {
	switch id {
	case pidParticipantGUID:
		p.Prefix = v.prefix()
	case pidProtocolVersion:
		if major, minor := v.u8(), v.u8(); p.Vendor == VendorCyclone && major == 2 && minor >= 5 {
			p.Release = 11 // 0.10 announces 2.1
		}
	case pidFastDDSProductVersion:
		if p.Vendor == VendorFastDDS {
			p.Release = v.u8()
		}
	case pidOpenDDSFlags:
		const fractionalDurations = 0x8
		p.hasFractions = p.Vendor == VendorOpenDDS && v.u32()&fractionalDurations != 0
	case pidDomainID:
		p.Domain, p.HasDomain = v.u32(), true
	case pidConnextDomainID:
		if p.Vendor.isRTI() {
			p.Domain, p.HasDomain = v.u32(), true
		}
	case pidDomainTag:
		p.DomainTag = v.name()
	case pidBuiltinEndpoints:
		p.Builtin = BuiltinEndpoints(v.u32())
	case pidMetaUnicastLocator:
		v.addLocator(&p.MetatrafficUnicast)
	case pidMetaMulticastLocator:
		v.addLocator(&p.MetatrafficMulticast)
	case pidDefaultUnicastLocator:
		v.addLocator(&p.DefaultUnicast)
	case pidDefaultMulticastLocator:
		v.addLocator(&p.DefaultMulticast)
	case pidLease:
		p.Lease = v.duration()
	case pidUserData:
		p.UserData = v.userData()
	case pidEntityName:
		p.Name = v.name()
	case pidProperties:
		p.readProperties(*v)
	case pidIdentityToken:
		p.Secure = true
	default:
	}
}

// The property names of Cyclone DDS, which are also those that Append writes.
const (
	propertyHost    = "__Hostname"
	propertyProcess = "__ProcessName"
	propertyPID     = "__Pid"
)

// readProperties works on a copy of the value, so that malformed properties do not make
// the whole announcement fail. See TestHostAndProcessOfEachVendor.
func (p *ParticipantData) readProperties(v value) {
	for range v.length(8) {
		key, text := string(v.text()), v.name()
		switch key {
		case propertyHost, "dds.sys_info.hostname":
			p.Host = text
		case "fastdds.physical_data.host": // name:id
			p.Host, _, _ = strings.Cut(text, ":")
		case propertyProcess:
			p.Process = text
		case "dds.sys_info.executable_filepath":
			p.Process = text[strings.LastIndexAny(text, `/\`)+1:]
		case propertyPID, "dds.sys_info.process_id", "fastdds.physical_data.process":
			if pid, err := strconv.Atoi(text); err == nil {
				p.PID = pid
			}
		default:
			p.readServerProperty(key, text)
		}
	}
}

// Append appends the payload of an SPDP DATA. A Lease of 0 stands for the
// default, 100 s.
func (p ParticipantData) Append(b []byte) []byte {
	b = appendOrigin(appendEncapsulation(b, EncodingParameterCDR), p.announcedVendor())
	b = appendParameter(b, pidParticipantGUID, appendGUID, GUID{p.Prefix, EntityParticipant})
	if p.HasDomain {
		b = appendParameter(b, pidDomainID, le.AppendUint32, p.Domain)
	}
	b = appendUnless(b, pidDomainTag, appendText, p.DomainTag, "")
	b = appendParameter(b, pidBuiltinEndpoints, le.AppendUint32, uint32(p.Builtin))
	b = appendLocators(b, pidMetaUnicastLocator, p.MetatrafficUnicast)
	b = appendLocators(b, pidMetaMulticastLocator, p.MetatrafficMulticast)
	b = appendLocators(b, pidDefaultUnicastLocator, p.DefaultUnicast)
	b = appendLocators(b, pidDefaultMulticastLocator, p.DefaultMulticast)
	b = appendParameter(b, pidLease, appendDuration, cmp.Or(p.Lease, defaultLease))
	b = appendUnless(p.UserData.appendTo(b), pidEntityName, appendText, p.Name, "")
	return appendSentinel(appendList(b, pidProperties, appendProperty, p.properties()))
}

// appendOrigin appends the protocol version and the vendor.
func appendOrigin(b []byte, vendor VendorID) []byte {
	b = appendParameter(b, pidProtocolVersion, be.AppendUint16, versionMajor<<8|versionMinor)
	return appendParameter(b, pidVendorID, be.AppendUint16, uint16(vendor))
}

type property struct{ key, text string }

func (p ParticipantData) properties() []property {
	list := p.serverProperties()
	if p.Host != "" {
		list = append(list, property{propertyHost, p.Host})
	}
	if p.Process != "" {
		list = append(list, property{propertyProcess, p.Process})
	}
	if p.PID != 0 {
		list = append(list, property{propertyPID, strconv.Itoa(p.PID)})
	}
	return list
}

func appendProperty(b []byte, p property) []byte { return appendText(appendText(b, p.key), p.text) }
