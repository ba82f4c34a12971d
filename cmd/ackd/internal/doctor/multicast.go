package doctor

import (
	"fmt"
	"net"
	"slices"
)

// checkMulticast goes by the interfaces' flags. Whether the network passes
// multicast on cannot be known without sending.
func checkMulticast(names []string) ([]Check, error) {
	const name = "multicast"
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	for _, want := range names {
		if !slices.ContainsFunc(all, func(i net.Interface) bool { return i.Name == want }) {
			return nil, fmt.Errorf("there is no interface %q", want)
		}
	}
	var checks []Check
	for _, i := range all {
		addresses, _ := i.Addrs() // one that cannot tell is taken to have none
		inUse := i.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp && len(addresses) > 0
		switch link := "sudo ip link set " + quote(i.Name); {
		case !slices.Contains(names, i.Name) && (len(names) > 0 || !inUse):
		case i.Flags&net.FlagUp == 0:
			checks = append(checks, lacking(name, link+" up", "%s is down", i.Name))
		case i.Flags&net.FlagMulticast == 0:
			checks = append(checks, lacking(name, link+" multicast on",
				"%s has multicast off, so only peers named with --peer are found there", i.Name))
		default:
			checks = append(checks, fine(name, "%s has multicast on", i.Name))
		}
	}
	if len(checks) == 0 {
		checks = append(checks, lacking(name, "ackd run --peer 127.0.0.1 --data DIR",
			"no interface but loopback is up with an address, so only this host's applications can be found"))
	}
	return checks, nil
}
