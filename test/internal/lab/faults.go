//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"strings"
)

// Loss drops a share of the UDP datagrams that reach the host from its link,
// after IP reassembly. 0 ends it.
func (h *Host) Loss(percent int) {
	h.lab.tb.Helper()
	h.Filter("input", lossRule("iifname", percent))
}

// LossOut is Loss for what the host sends.
func (h *Host) LossOut(percent int) {
	h.lab.tb.Helper()
	h.Filter("output", lossRule("oifname", percent))
}

func lossRule(direction string, percent int) string {
	if percent == 0 {
		return ""
	}
	return fmt.Sprintf("%s eth0 meta l4proto udp numgen random mod 100 <= %d drop", direction, percent-1)
}

// Filter replaces the nftables rules of the host's "input" or "output" hook, or
// of "prerouting", which comes before IP reassembly. Count takes "postrouting".
func (h *Host) Filter(hook string, rules ...string) {
	h.lab.tb.Helper()
	h.Shell(`nft -f - <<END
table inet %[1]s_lab
delete table inet %[1]s_lab
table inet %[1]s_lab {
	chain rules {
		type filter hook %[1]s priority -500
		%[2]s
	}
}
END`, hook, strings.Join(rules, "\n"))
}

// Count begins to count the packets that the host sends and that fit an nftables
// match. The function that it returns gives the count so far.
func (h *Host) Count(match string) func() int {
	h.lab.tb.Helper()
	h.Filter("postrouting", match+" counter")
	return func() (packets int) {
		h.lab.tb.Helper()
		_, counter, _ := strings.Cut(h.Shell("nft list table inet postrouting_lab"), "counter packets")
		_, err := fmt.Sscan(counter, &packets)
		h.lab.check(err)
		return packets
	}
}

// Cut parts the host from the others, in both directions. Its link stays up.
func (h *Host) Cut() {
	h.lab.tb.Helper()
	h.lab.bridge.Shell("bridge link set dev %s state 0", h.port())
}

// Heal undoes Cut.
func (h *Host) Heal() {
	h.lab.tb.Helper()
	h.lab.bridge.Shell("bridge link set dev %s state 3", h.port())
}

// LinkDown takes eth0 down, and with it the routes.
func (h *Host) LinkDown() {
	h.lab.tb.Helper()
	h.Shell("ip link set eth0 down")
}

// LinkUp brings eth0 up, with its routes.
func (h *Host) LinkUp() {
	h.lab.tb.Helper()
	h.Shell("ip link set eth0 up; ip route replace 224.0.0.0/4 dev eth0; ip address replace %s/64 dev eth0 nodad", h.Addr6)
	// The kernel can take a second to call a link running, and Fast DDS ignores it until then.
	h.lab.Await("the link of "+h.Name, func() bool {
		return strings.Contains(h.Shell("ip link show eth0"), "state UP") &&
			strings.Contains(h.lab.bridge.Shell("ip link show %[1]s; bridge link show dev %[1]s", h.port()), "state forwarding")
	})
}

// Readdress gives the host another IPv4 address, as a new DHCP lease would.
func (h *Host) Readdress() {
	h.lab.tb.Helper()
	h.lab.hosts++
	next := netip.AddrFrom4([4]byte{10, 77, 0, byte(h.lab.hosts)})
	h.Shell("ip address delete %s/24 dev eth0; ip address add %s/24 dev eth0; ip route replace 224.0.0.0/4 dev eth0", h.Addr, next)
	h.Addr = next
}

// Duplicate sends each UDP datagram from the host to another one twice.
func (h *Host) Duplicate(to *Host) {
	h.lab.tb.Helper()
	h.Shell(`nft -f - <<END
table ip duplicate_lab {
	chain rules {
		type filter hook output priority 0
		ip daddr %[1]s meta l4proto udp dup to %[1]s device eth0
	}
}
END`, to.Addr)
}

// DropFragments drops each IP fragment that reaches the host, so that no datagram above the MTU does.
func (h *Host) DropFragments() {
	h.lab.tb.Helper()
	h.Filter("prerouting", "ip frag-off & 0x3fff != 0 drop")
}

// DropAckNacks drops what the host sends with an ACKNACK to an application's or
// ackd's writer. Those of discovery still pass. LossOut(0) ends it.
func (h *Host) DropAckNacks() {
	h.lab.tb.Helper()
	// nftables cannot walk submessages, so this looks at each place where one may start:
	// for the id, a length that fits, and a writer kind that is not built in.
	const firstSubmessage, farthest = 28, 240
	var rules []string
	for bit := 8 * firstSubmessage; bit < 8*farthest; bit += 32 {
		rules = append(rules, fmt.Sprintf("meta l4proto udp @th,%d,8 6 @th,%d,16 0x1800-0x3800 @th,%d,8 2-3 drop", bit, bit+16, bit+88))
	}
	h.Filter("output", rules...)
}
