package report

// Findings about the daemon's own network.
const (
	InterfaceMissing Kind = "interface-missing"
	PeerUnresolved   Kind = "peer-unresolved"
	PeerSubnet       Kind = "peer-subnet"
	ServerSilent     Kind = "discovery-server-silent"
)
