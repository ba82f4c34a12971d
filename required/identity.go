package required

import (
	"crypto/sha256"
	"net/netip"
	"slices"

	"ackd/rtps"
)

// maxClaims bounds the roles that one endpoint can claim.
const maxClaims = 32

// Identity is who an endpoint is, as far as discovery tells.
type Identity struct {
	GUID rtps.GUID
	// Member is the name under which it stays itself across restarts, if it has one.
	Member string
	// Claims are the roles that it announces itself.
	Claims []string

	Node        string // in ROS 2, with the namespace
	Entity      string
	Participant string
	Partitions  []string
	Host        string
	Process     string
	// Addresses are those that its participant announces.
	Addresses []netip.Addr
	// Via lists the addresses of the host that its packets come from and go to. If
	// it is empty, the allow list of a role is applied to Addresses.
	Via []netip.Addr
	// Local is set if it runs on the daemon's host.
	Local bool
}

// IdentityOf puts an identity together. node may be empty.
func IdentityOf(participant rtps.ParticipantData, endpoint rtps.EndpointData, node string) Identity {
	who := Identity{
		GUID: endpoint.GUID, Node: node, Entity: endpoint.Name, Participant: participant.Name,
		Partitions: endpoint.QoS.Partitions, Host: participant.Host, Process: participant.Process,
	}
	if endpoint.Role != "" {
		who.Claims = append(who.Claims, endpoint.Role)
	}
	for _, data := range [...]rtps.UserData{participant.UserData, endpoint.UserData} {
		for key, value := range data.All() {
			switch {
			case value == "" || len(value) > MaxRoleLength:
			case key == "role" && len(who.Claims) < maxClaims && !slices.Contains(who.Claims, value):
				who.Claims = append(who.Claims, value)
			case key == "member":
				who.Member = value
			}
		}
	}
	if who.Member == "" && hasVirtualGUID(endpoint) {
		who.Member = endpoint.VirtualGUID.String()
	}
	for _, l := range slices.Concat(endpoint.Unicast, participant.DefaultUnicast, participant.MetatrafficUnicast) {
		if at, ok := l.AddrPort(); ok && !slices.Contains(who.Addresses, at.Addr()) {
			who.Addresses = append(who.Addresses, at.Addr())
		}
	}
	return who
}

// hasVirtualGUID passes over Connext's default, which is the endpoint's own GUID.
func hasVirtualGUID(e rtps.EndpointData) bool {
	return !e.VirtualGUID.IsZero() && e.VirtualGUID != e.GUID
}

// SourceOf returns the virtual GUID that a writer shares with others, or the zero
// GUID. For source=NAME in USER_DATA, it is derived from the name.
func SourceOf(participant rtps.ParticipantData, writer rtps.EndpointData) rtps.GUID {
	if hasVirtualGUID(writer) {
		return writer.VirtualGUID
	}
	for _, data := range [...]rtps.UserData{writer.UserData, participant.UserData} {
		if name := data.Get("source"); name != "" {
			sum := sha256.Sum256([]byte("source=" + name))
			return rtps.GUIDFromBytes([16]byte(sum[:]))
		}
	}
	return rtps.GUID{}
}

// within reports whether the endpoint is inside one of the networks. An empty
// list allows any.
func (who Identity) within(networks []netip.Prefix) bool {
	addresses := who.Via
	if len(addresses) == 0 {
		addresses = who.Addresses
	}
	inside := func(a netip.Addr) bool {
		return slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(a.WithZone("")) })
	}
	return len(networks) == 0 || slices.ContainsFunc(addresses, inside)
}

// Selector picks readers by what discovery says of them. Each field is a glob,
// and all that are set must fit. The zero Selector picks none.
type Selector struct {
	Node        string
	Entity      string
	Participant string
	Partition   string
	// Host is a host name, an IP address or a network such as 10.0.0.0/24.
	Host    string
	Process string
}

func (s Selector) matches(who Identity) bool {
	fits := func(pattern string, names ...string) bool {
		return pattern == "" || slices.ContainsFunc(names, func(name string) bool {
			return name != "" && (pattern == name || rtps.MatchPattern(pattern, name))
		})
	}
	return s != Selector{} &&
		fits(s.Node, who.Node) && fits(s.Entity, who.Entity) && fits(s.Participant, who.Participant) &&
		fits(s.Partition, who.Partitions...) && fits(s.Process, who.Process) &&
		(fits(s.Host, who.Host) || slices.ContainsFunc(who.Addresses, s.hostIs))
}

func (s Selector) hostIs(a netip.Addr) bool {
	if network, err := netip.ParsePrefix(s.Host); err == nil {
		return network.Contains(a)
	}
	if exact, err := netip.ParseAddr(s.Host); err == nil {
		return exact == a
	}
	return rtps.MatchPattern(s.Host, a.String())
}
