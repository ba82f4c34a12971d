package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
	"ackd/rtps"
)

// servedFlags say in which other domain the held topics are offered, and over which network.
type servedFlags struct {
	domain uint32
	networkFlags
}

func (f *servedFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Uint32Var(&f.domain, "serve-domain", 0, "also offer each held topic, under its own name, in domain `N`")
	flags.StringSliceVar(&f.network.Interfaces, "serve-interface", nil,
		"in the served domain, use only the interface `IF` and loopback; may repeat")
	flags.StringSliceVar(&f.peers, "serve-peer", nil, "look for the served domain's readers by unicast at `HOST[:PORT]`; may repeat")
	flags.StringSliceVar(&f.allow, "serve-allow", nil, "in the served domain, talk only to peers in this `NETWORK`; may repeat (default as --allow)")
	flags.Uint16Var(&f.network.Port, "serve-port", 0, "the unicast UDP `PORT` in the served domain (default a free one of that domain)")
}

// load returns nil if no domain is served. With no interface or peer of its own, the
// served domain has those of the daemon's, so that nothing leaves a host unasked.
func (f *servedFlags) load(cmd *cobra.Command, ownDomain uint32, own daemon.Network) (*daemon.Served, error) {
	if !cmd.Flags().Changed("serve-domain") {
		for _, name := range []string{"serve-interface", "serve-peer", "serve-allow", "serve-port"} {
			if cmd.Flags().Changed(name) {
				return nil, fmt.Errorf("--%s needs --serve-domain", name)
			}
		}
		return nil, nil
	}
	switch {
	case f.domain > rtps.MaxDomain:
		return nil, fmt.Errorf("--serve-domain is %d: it must be from 0 to %d", f.domain, rtps.MaxDomain)
	case f.domain == ownDomain:
		return nil, fmt.Errorf("--serve-domain is %d, the daemon's own domain: give another, or use --serve-suffix", f.domain)
	}
	network, err := f.parse("--serve-allow")
	if err != nil {
		return nil, err
	}
	if len(network.Interfaces)+len(network.Peers) == 0 {
		network.Interfaces, network.Local = own.Interfaces, own.Local
		for _, peer := range own.Peers {
			peer.Port = 0 // a port belongs to one domain
			network.Peers = append(network.Peers, peer)
		}
	}
	if network.IPv6 = own.IPv6; len(network.Allow) == 0 {
		network.Allow = own.Allow
	}
	return &daemon.Served{Domain: f.domain, Network: network}, nil
}
