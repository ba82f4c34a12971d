package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ackd/transport"
)

// fakeHost starts with loopback alone.
type fakeHost struct {
	mu         sync.Mutex
	interfaces []net.Interface
	links      []transport.Link
	names      map[string]string // one that is "slow" never answers
	listings   int
	watchers   []func()
	wire       *wire
}

func newFakeHost() *fakeHost {
	h := &fakeHost{wire: &wire{}, names: map[string]string{}}
	h.add("lo", net.FlagUp|net.FlagLoopback, "127.0.0.1/8")
	return h
}

func (h *fakeHost) add(name string, flags net.Flags, addresses ...string) *fakeHost {
	h.mu.Lock()
	defer h.mu.Unlock()
	index := len(h.interfaces) + 1
	h.interfaces = append(h.interfaces, net.Interface{Index: index, Name: name, Flags: flags})
	for _, a := range addresses {
		h.links = append(h.links, transport.Link{Interface: index, Address: netip.MustParsePrefix(a), MTU: 1500, Multicast: true})
	}
	for _, changed := range h.watchers {
		changed()
	}
	return h
}

func (h *fakeHost) setName(name, address string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.names[name] = address
}

func (h *fakeHost) list() ([]net.Interface, []transport.Link, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.listings++
	return slices.Clone(h.interfaces), slices.Clone(h.links), nil
}

func (h *fakeHost) watch(_ context.Context, changed func()) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watchers = append(h.watchers, changed)
	return nil
}

func (h *fakeHost) resolve(ctx context.Context, name string) ([]netip.Addr, error) {
	h.mu.Lock()
	address := h.names[name]
	h.mu.Unlock()
	switch address {
	case "slow":
		<-ctx.Done()
		return nil, ctx.Err()
	case "":
		return nil, errors.New("no such host")
	}
	return []netip.Addr{netip.MustParseAddr(address)}, nil
}

func peers(t *testing.T, texts ...string) (list []Peer) {
	t.Helper()
	for _, text := range texts {
		peer, err := ParsePeer(text)
		must(t, err)
		list = append(list, peer)
	}
	return list
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func summary(p networkPlan) string {
	var kinds []string
	for _, f := range p.findings {
		kinds = append(kinds, string(f.Kind))
	}
	text := fmt.Sprintf("use %v ask %v allow %v %v", p.addresses(), p.peers, p.allow, kinds)
	if p.loopbackOnly {
		text += " on loopback only"
	}
	return strings.NewReplacer("127.0.0.1", "lo", ":0", "", "/32", "").Replace(text)
}

func TestWhatANetworkComesTo(t *testing.T) {
	host := newFakeHost().add("eth0", net.FlagUp, "10.0.0.1/24", "fd00::1/64").add("wlan0", 0).add("usb0", net.FlagUp)
	for _, c := range []struct {
		network Network
		want    string
	}{
		{Network{}, "use [lo 10.0.0.1] ask [lo] allow [] []"},
		{Network{IPv6: true}, "use [lo 10.0.0.1 fd00::1] ask [lo] allow [] []"},
		{Network{Peers: peers(t, "[fd00::2]:7410")}, "use [lo 10.0.0.1 fd00::1] ask [[fd00::2]:7410 lo] allow [] []"},
		{Network{Interfaces: []string{"lo"}}, "use [lo] ask [lo] allow [] [] on loopback only"},
		{Network{Interfaces: []string{"lo", "wlan0"}}, "use [lo] ask [lo] allow [] [interface-missing]"},
		{Network{Interfaces: []string{"usb0", "eth7"}}, "use [lo] ask [lo] allow [] [interface-missing interface-missing]"},
		{Network{Peers: peers(t, "10.0.0.9/30")}, "use [lo 10.0.0.1] ask [10.0.0.9 10.0.0.10 lo] allow [] [peer-subnet]"},
		{Network{Local: true}, "use [lo] ask [lo] allow [lo lo 10.0.0.1 fd00::1/128] [] on loopback only"},
		{Network{Local: true, Peers: peers(t, "robot")}, "use [lo 10.0.0.1] ask [lo] allow [lo lo 10.0.0.1 fd00::1/128] [peer-unresolved]"},
		{Network{Local: true, Peers: peers(t, "10.1.0.0/16")}, "use [lo 10.0.0.1] ask [lo] allow [10.1.0.0/16 lo lo 10.0.0.1 fd00::1/128] [peer-subnet]"},
	} {
		if got := summary(c.network.plan(hostState{interfaces: host.interfaces, links: host.links})); got != c.want {
			t.Errorf("%+v:\n got %s\nwant %s", c.network, got, c.want)
		}
	}
}

func FuzzParsePeer(f *testing.F) {
	for _, seed := range []string{"robot", "robot:7410", "[fe80::1%eth0]:1", "10.0.0.0/29", "255.255.255.255/29", "::/0", ":", "a:b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		peer, err := ParsePeer(text)
		if err != nil {
			return
		}
		plan := Network{Peers: []Peer{peer}}.plan(hostState{})
		if len(plan.peers) > 1<<maxAskedBits || len(plan.peers)+len(plan.findings) == 0 {
			t.Errorf("%q comes to %s", text, summary(plan))
		}
	})
}

// monitored runs a monitor, and returns a check of the plan that it has passed on after a time.
func monitored(t *testing.T, host *fakeHost, network Network) func(after time.Duration, want string) {
	m, err := monitorNetwork(t.Context(), host, network, slog.New(slog.DiscardHandler))
	must(t, err)
	var mu sync.Mutex
	applied := m.plan()
	go m.run(t.Context(), func(plan networkPlan) {
		mu.Lock()
		defer mu.Unlock()
		applied = plan
	})
	return func(after time.Duration, want string) {
		t.Helper()
		time.Sleep(after)
		synctest.Wait()
		mu.Lock()
		defer mu.Unlock()
		if got := summary(applied); got != want {
			t.Fatalf("\n got %s\nwant %s", got, want)
		}
	}
}

func TestAnInterfaceIsFollowedWithoutPolling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := newFakeHost()
		want := monitored(t, host, Network{Interfaces: []string{"wlan0"}})
		want(time.Hour, "use [lo] ask [lo] allow [] [interface-missing]")
		if host.listings != 1 {
			t.Errorf("a quiet host was listed %d times", host.listings)
		}
		host.add("eth0", net.FlagUp, "10.1.0.1/24").add("wlan0", net.FlagUp, "10.0.0.1/24")
		want(changeSpacing, "use [lo 10.0.0.1] ask [lo] allow [] []")
	})
}

func TestANameIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host, began := newFakeHost(), time.Now()
		host.setName("other", "slow")
		want := monitored(t, host, Network{Peers: peers(t, "other", "robot:7410")})
		if waited := time.Since(began); waited != resolveTimeout {
			t.Errorf("the start waited %v for a silent name server", waited)
		}
		want(0, "use [lo] ask [lo] allow [] [peer-unresolved peer-unresolved]")

		host.setName("robot", "10.0.0.7")
		want(resolveRetry, "use [lo] ask [10.0.0.7:7410 lo] allow [] [peer-unresolved]")
		host.setName("robot", "10.0.0.8")
		want(resolveEvery, "use [lo] ask [10.0.0.8:7410 lo] allow [] [peer-unresolved]")
		host.setName("robot", "") // it keeps its last address
		want(resolveEvery, "use [lo] ask [10.0.0.8:7410 lo] allow [] [peer-unresolved]")

		host.setName("robot", "10.0.0.9")
		host.add("eth0", net.FlagUp, "10.0.0.1/24") // which has it looked up at once
		want(2*changeSpacing, "use [lo 10.0.0.1] ask [10.0.0.9:7410 lo] allow [] [peer-unresolved]")
	})
}
