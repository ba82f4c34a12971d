//go:build !linux

package cluster

import (
	"errors"
	"net"
)

// unansweredPings ends a connection, since nothing else here tells that it is dead.
const unansweredPings = 2

func trafficOf(*net.TCPConn) (traffic, error) { return traffic{}, errors.ErrUnsupported }
