package daemon

import (
	"net/netip"
	"strings"
	"testing"
)

func TestDiscoveryServersAreReadAsFastDDSReadsThem(t *testing.T) {
	resolved := []netip.Addr{netip.MustParseAddr("fd00::7"), netip.MustParseAddr("10.0.0.7")}
	for text, want := range map[string]string{
		"10.0.0.2":             "10.0.0.2:11811",
		"10.0.0.2:7000":        "10.0.0.2:7000",
		":7000":                "127.0.0.1:7000",
		"0.0.0.0":              "127.0.0.1:11811",
		"[fd00::2]:7000":       "[fd00::2]:7000",
		"::1":                  "[::1]:11811",
		"robot":                "10.0.0.7:11811",
		"UDPv4:[robot]:7000":   "10.0.0.7:7000",
		"UDPv6:[fd00::2]":      "[fd00::2]:11811",
		"TCPv4:[10.0.0.2]:421": "only UDP",
		"10.0.0.0/24":          "is no address",
		"robot:port":           "is no address",
	} {
		server, err := ParseServer(text)
		if at, _ := server.ServerAddress(resolved); err == nil && at.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q is %v, %v; want %s", text, at, err, want)
		}
	}
}
