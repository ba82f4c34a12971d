package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
)

// networkFlags say where the daemon looks for peers, together with the
// environment variables of ROS 2.
type networkFlags struct {
	network      daemon.Network
	peers, allow []string
	servers      serverFlags
}

func (f *networkFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringSliceVar(&f.network.Interfaces, "interface", nil, "use only the interface `IF` and loopback; may repeat (default all)")
	flags.StringSliceVar(&f.peers, "peer", nil, "look for participants by unicast at `HOST[:PORT]`, or in a small subnet; may repeat")
	flags.StringSliceVar(&f.allow, "allow", nil, "talk only to peers in this `NETWORK`, such as 10.0.0.0/24; may repeat")
	f.servers.register(cmd)
	flags.BoolVar(&f.network.IPv6, "ipv6", false, "use IPv6 too (default only with an IPv6 peer, or on a host with no IPv4)")
	flags.Uint16Var(&f.network.Port, "port", 0, "the unicast UDP `PORT` (default a free one of the domain's)")
}

func (f *networkFlags) load() (daemon.Network, error) {
	network, err := f.parse("--allow")
	if err != nil {
		return network, err
	}
	if network.Servers, network.BadServers, err = f.servers.load(); err != nil {
		return network, err
	}
	switch scope := os.Getenv("ROS_AUTOMATIC_DISCOVERY_RANGE"); {
	case os.Getenv("ROS_LOCALHOST_ONLY") == "1": // in ROS 2, it overrides the range and the static peers
		network.Local = true
	case scope == "" || scope == "SUBNET" || scope == "LOCALHOST":
		network.Local, network.Peers = scope == "LOCALHOST", append(network.Peers, staticPeers()...)
	case scope == "OFF":
		return network, errors.New("ROS_AUTOMATIC_DISCOVERY_RANGE is OFF, under which no node can be discovered: use LOCALHOST")
	case scope != "SYSTEM_DEFAULT":
		return network, fmt.Errorf("ROS_AUTOMATIC_DISCOVERY_RANGE is %q: it must be SUBNET, LOCALHOST or SYSTEM_DEFAULT", scope)
	}
	return network, nil
}

// parse reads the flags alone.
func (f *networkFlags) parse(allowFlag string) (daemon.Network, error) {
	network := f.network
	for _, text := range f.peers {
		peer, err := daemon.ParsePeer(text)
		if err != nil {
			return network, err
		}
		network.Peers = append(network.Peers, peer)
	}
	for _, text := range f.allow {
		allowed, err := netip.ParsePrefix(text)
		if a, notAddress := netip.ParseAddr(text); notAddress == nil {
			allowed = netip.PrefixFrom(a, a.BitLen())
		} else if err != nil {
			return network, fmt.Errorf("%s %q is no address or network: write it as 10.0.0.7 or 10.0.0.0/24", allowFlag, text)
		}
		network.Allow = append(network.Allow, allowed.Masked())
	}
	return network, nil
}

// staticPeers reads ROS_STATIC_PEERS. The variable is set for other programs too, so
// what is not understood stops nothing: it is reported as a name that is not found.
func staticPeers() (peers []daemon.Peer) {
	for text := range strings.FieldsSeq(strings.ReplaceAll(os.Getenv("ROS_STATIC_PEERS"), ";", " ")) {
		peer, err := daemon.ParsePeer(text)
		if err != nil {
			peer = daemon.Peer{Name: text}
		}
		peers = append(peers, peer)
	}
	return peers
}
