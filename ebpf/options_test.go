package ebpf_test

import (
	"net/netip"
	"strings"
	"testing"

	"ackd/ebpf"
)

func TestBadOptions(t *testing.T) {
	// Were the options to pass, the interface would still keep the tap from starting.
	nowhere := []string{"no such name"}
	for want, options := range map[string]ebpf.Options{
		"no tap path 9":            {Interfaces: nowhere, Path: 9},
		"between 0 and 1 GiB":      {Interfaces: nowhere, RingSize: -1},
		"65 own endpoints":         {Interfaces: nowhere, Own: make([]netip.AddrPort, 65)},
		"needs a concrete address": {Interfaces: nowhere, Own: []netip.AddrPort{netip.MustParseAddrPort("0.0.0.0:7410")}},
	} {
		if _, err := ebpf.Open(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
