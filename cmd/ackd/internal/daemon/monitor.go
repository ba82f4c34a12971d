package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
)

const (
	// A name is looked up again after resolveEvery, or after resolveRetry if that failed.
	resolveEvery, resolveRetry = time.Minute, 5 * time.Second
	// resolveTimeout is how long a start waits for names. A daemon that allows only its
	// peers needs their addresses to resume with the participants in its store.
	resolveTimeout = time.Second
	// changeSpacing is the least time between two plans, so that a burst of changes costs
	// one.
	changeSpacing = 100 * time.Millisecond
)

// A networkMonitor keeps a [networkPlan] up to date with the host's interfaces and its
// peers' names.
type networkMonitor struct {
	host    host
	log     *slog.Logger
	changed signal
	// retries has one for each name, to have it looked up at once.
	retries []signal

	mu      sync.Mutex
	network Network
	names   map[string]lookup
	current networkPlan
	silent  []report.Finding // about Discovery Servers
}

// A signal wakes one goroutine, once for any number of calls.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// monitorNetwork returns a monitor that has its first plan, and listens until ctx ends.
func monitorNetwork(ctx context.Context, h host, network Network, log *slog.Logger) (*networkMonitor, error) {
	m := &networkMonitor{host: h, log: log, changed: newSignal(), network: network, names: map[string]lookup{}}
	if err := h.watch(ctx, m.changed.raise); err != nil {
		return nil, fmt.Errorf("follow the network interfaces: %w", err)
	}
	var names []string
	for _, peer := range slices.Concat(network.Peers, network.Servers) {
		if _, known := m.names[peer.Name]; peer.Name != "" && !known {
			m.names[peer.Name], names = lookup{err: errors.New("no name server has answered yet")}, append(names, peer.Name)
		}
	}
	var tried sync.WaitGroup
	for _, name := range names {
		retry := newSignal()
		m.retries = append(m.retries, retry)
		tried.Add(1)
		go m.keepResolving(ctx, name, retry, sync.OnceFunc(tried.Done))
	}
	waiting, done := context.WithCancel(ctx)
	go func() { tried.Wait(); done() }()
	when.Sleep(waiting, resolveTimeout)
	if _, err := m.replan(); err != nil {
		return nil, fmt.Errorf("list the network interfaces: %w", err)
	}
	return m, nil
}

// keepResolving has a goroutine for each name, so that a slow one holds up no other.
func (m *networkMonitor) keepResolving(ctx context.Context, name string, retry signal, tried func()) {
	for {
		addresses, err := m.host.resolve(ctx, name)
		slices.SortFunc(addresses, netip.Addr.Compare) // name servers rotate them
		next := resolveEvery
		m.mu.Lock()
		if err != nil { // the peer is more likely to be where it was than nowhere
			addresses, next = m.names[name].addresses, resolveRetry
		}
		m.names[name] = lookup{addresses, err}
		m.mu.Unlock()
		tried()
		m.changed.raise()
		select {
		case <-ctx.Done():
			return
		case <-retry:
		case <-time.After(next):
		}
	}
}

// run passes on a new plan after each change, until ctx ends.
func (m *networkMonitor) run(ctx context.Context, apply func(networkPlan)) {
	for when.Sleep(ctx, changeSpacing) {
		select {
		case <-ctx.Done():
			return
		case <-m.changed:
		}
		before := m.plan()
		plan, err := m.replan()
		if err != nil {
			m.log.Warn("cannot list the network interfaces", "cause", err)
			time.AfterFunc(time.Second, m.changed.raise)
			continue
		}
		apply(plan)
		if !slices.Equal(plan.links, before.links) {
			m.log.Info("the host's addresses have changed", "addresses", plan.addresses())
			m.resolveNow() // a name server may have come within reach
		}
	}
}

func (m *networkMonitor) replan() (networkPlan, error) {
	interfaces, links, err := m.host.list()
	if err != nil {
		return networkPlan{}, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	plan := m.network.plan(hostState{interfaces, links, m.names})
	for i := range plan.findings {
		f := &plan.findings[i]
		if old := slices.IndexFunc(m.current.findings, func(old report.Finding) bool { return old.Message == f.Message }); old >= 0 {
			f.Time = m.current.findings[old].Time
			continue
		}
		f.Time = time.Now()
		m.log.Warn("the network is not as it was asked for", "kind", f.Kind, "detail", f.Message, "advice", f.Advice)
	}
	m.current = plan
	return plan, nil
}

// plan returns the latest plan, which must not be changed.
func (m *networkMonitor) plan() networkPlan {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.current
}

// setAllow replaces the allowed networks, and returns those that follow from it.
func (m *networkMonitor) setAllow(allow []netip.Prefix) []netip.Prefix {
	m.mu.Lock()
	m.network.Allow = allow
	m.mu.Unlock()
	m.resolveNow()
	m.changed.raise()
	_, _ = m.replan() // run tries again, and logs a failure
	return m.plan().allow
}

func (m *networkMonitor) resolveNow() {
	for _, retry := range m.retries {
		retry.raise()
	}
}

func (p networkPlan) addresses() (list []netip.Addr) {
	for _, l := range p.links {
		list = append(list, l.Address.Addr())
	}
	return list
}
