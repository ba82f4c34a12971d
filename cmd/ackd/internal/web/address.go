package web

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
)

// listenAddress completes what the user gave. With no host it is loopback, and
// not every interface, as it would be to the net package.
func listenAddress(address string) (host, port string, err error) {
	full := address
	if !strings.Contains(full, ":") {
		full = ":" + full
	}
	host, port, err = net.SplitHostPort(full)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", "", fmt.Errorf("cannot listen on %q: give a port, or a host and a port, such as 9464 or 0.0.0.0:9464", address)
	}
	return cmp.Or(host, "127.0.0.1"), port, nil
}

// hostNames are the names by which the server may be asked for. Checking them
// keeps a foreign page from reading the report through a DNS name that its
// owner points at this machine.
type hostNames map[string]bool

func newHostNames(extra ...string) hostNames {
	names := hostNames{"localhost": true}
	if own, err := os.Hostname(); err == nil {
		short, _, _ := strings.Cut(own, ".")
		extra = append(extra, own, short, short+".local")
	}
	for _, name := range extra {
		names[bareHost(name)] = true
	}
	return names
}

// allow takes a Host header. An IP address cannot be repointed, so any will do.
func (names hostNames) allow(header string) bool {
	host := bareHost(header)
	_, err := netip.ParseAddr(host)
	return err == nil || names[host]
}

func bareHost(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}
