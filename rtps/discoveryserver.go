package rtps

import "strconv"

// A DiscoveryRole is a participant's part in the Discovery Server protocol of Fast DDS.
type DiscoveryRole uint8

// A client is told of the endpoints that concern its own, and a super client of all.
const (
	SimpleDiscovery DiscoveryRole = iota
	DiscoveryClient
	DiscoverySuperClient
	DiscoveryServer
)

// DiscoveryServerPort is where a Discovery Server listens unless it is told otherwise.
const DiscoveryServerPort = 11811

const (
	propertyRole = "PARTICIPANT_TYPE"
	// A server (2.9 to 3.6) takes only clients that announce eProsima's vendor id, and
	// relays them under its own. This property, which is ackd's, has the true one. See
	// TestOnlyAClientOfADiscoveryServerAnnouncesTheVendorOfFastDDS.
	propertyVendor = "ackd.vendor"
)

var roleNames = [...]string{"SIMPLE", "CLIENT", "SUPER_CLIENT", "SERVER"}

func (p *ParticipantData) readServerProperty(key, text string) {
	switch key {
	case propertyRole:
		for role, name := range roleNames {
			if text == name || text == "BACKUP" && DiscoveryRole(role) == DiscoveryServer {
				p.Discovery = DiscoveryRole(role)
			}
		}
	case propertyVendor:
		if vendor, err := strconv.ParseUint(text, 10, 16); err == nil && p.Discovery != SimpleDiscovery {
			p.Vendor = VendorID(vendor)
		}
	}
}

func (p *ParticipantData) serverProperties() []property {
	if p.Discovery == SimpleDiscovery || int(p.Discovery) >= len(roleNames) {
		return nil
	}
	return []property{{propertyRole, roleNames[p.Discovery]}, {"DS_VERSION", "2.0"}, {propertyVendor, strconv.Itoa(int(p.Vendor))}}
}

func (p *ParticipantData) announcedVendor() VendorID {
	if p.Discovery != SimpleDiscovery {
		return VendorFastDDS
	}
	return p.Vendor
}
