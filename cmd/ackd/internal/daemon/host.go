package daemon

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"

	"ackd/cmd/ackd/internal/control"
	"ackd/transport"
)

// A host is the machine's network, as the daemon uses it. Tests have their own.
type host interface {
	// list returns the interfaces, and the addresses of those that are up.
	list() ([]net.Interface, []transport.Link, error)
	// watch calls changed whenever list may have another answer, from when it returns
	// until ctx ends.
	watch(ctx context.Context, changed func()) error
	resolve(ctx context.Context, name string) ([]netip.Addr, error)
	listen(transport.SocketConfig) (sockets, error)
	serveControl(dir string, service control.Service) (io.Closer, error)
}

// sockets are a participant's, as in [transport.Sockets].
type sockets interface {
	Port() uint16
	Join([]transport.Link)
	Serve(func([]transport.Received))
	SetUnhurried(bool)
	Send([]transport.Datagram)
	Close() error
}

type thisHost struct{}

func (thisHost) listen(config transport.SocketConfig) (sockets, error) {
	s, err := transport.Listen(config)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (thisHost) serveControl(dir string, service control.Service) (io.Closer, error) {
	s, err := control.Serve(dir, service)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (thisHost) list() ([]net.Interface, []transport.Link, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, nil, err
	}
	links, err := transport.Links(nil)
	return interfaces, links, err
}

func (thisHost) resolve(ctx context.Context, name string) ([]netip.Addr, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	if dns := new(net.DNSError); errors.As(err, &dns) && !dns.IsNotFound {
		// The error's text has a port that differs each time, so each try would be logged as a
		// new finding.
		return nil, errors.New("no name server answers")
	} else if err != nil {
		return nil, errors.New("no such host is known")
	}
	for i, a := range addresses {
		addresses[i] = a.Unmap()
	}
	return addresses, nil
}
