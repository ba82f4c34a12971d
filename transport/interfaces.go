package transport

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Links lists the usable addresses of the named interfaces, or of all that are up.
// An interface that is down has none, and one that does not exist is an error.
func Links(names []string) ([]Link, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("list the network interfaces: %w", err)
	}
	var all []Link
	var existing []string
	for _, ifi := range interfaces {
		existing = append(existing, ifi.Name)
		if ifi.Flags&net.FlagUp != 0 && (len(names) == 0 || slices.Contains(names, ifi.Name)) {
			all = append(all, linksOf(ifi)...)
		}
	}
	for _, name := range names {
		if !slices.Contains(existing, name) {
			return all, fmt.Errorf("there is no interface %q: this host has %s", name, strings.Join(existing, ", "))
		}
	}
	return all, nil
}

func linksOf(ifi net.Interface) []Link {
	addresses, _ := ifi.Addrs() // it may have vanished, and then has none
	// Loopback lacks the flag, yet Fast DDS multicasts on it.
	multicasts := ifi.Flags&(net.FlagMulticast|net.FlagLoopback) != 0
	var list []Link
	for _, address := range addresses {
		// A link-local address is of no use in a locator, which cannot name its zone.
		if prefix, err := netip.ParsePrefix(address.String()); err == nil && (prefix.Addr().Is4() || !prefix.Addr().IsLinkLocalUnicast()) {
			list = append(list, Link{Interface: ifi.Index, Address: prefix, MTU: ifi.MTU, Multicast: multicasts})
		}
	}
	return list
}
