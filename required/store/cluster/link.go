package cluster

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// linkTick is how often the connection's counters are looked at.
	linkTick = 500 * time.Millisecond
	// linkSilence is how long a connection may move nothing. The client pings each
	// second, and a host that has lost power closes no connection.
	linkSilence = 2500 * time.Millisecond
	// framing is more than the bytes that come with a message's header and body.
	framing = 200
)

// linkState tells a slow link from a dead one. On a slow link an answer, and also a
// ping's, waits behind whatever is on its way. So neither may be timed by the clock
// alone: the kernel's counters say whether bytes are moving.
type linkState struct {
	conn   atomic.Pointer[net.TCPConn]
	busyAt atomic.Pointer[time.Time] // when it was last seen in the midst of a transfer
}

// traffic is what a connection has moved.
type traffic struct {
	acknowledged, received uint64
	unacknowledged         bool // some of what was written has yet to arrive
}

// Dial implements [nats.CustomDialer].
func (l *linkState) Dial(network, address string) (net.Conn, error) {
	conn, err := net.DialTimeout(network, address, time.Second)
	if tcp, ok := conn.(*net.TCPConn); ok {
		l.conn.Store(tcp)
	}
	return conn, err
}

// busySince reports whether a transfer has held the link up since a time.
func (l *linkState) busySince(t time.Time) bool {
	at := l.busyAt.Load()
	return at != nil && at.After(t)
}

// watch notes when the link is busy, and closes a connection that has gone silent.
func (l *linkState) watch(ctx context.Context, client *nats.Conn) {
	var conn *net.TCPConn
	var before traffic
	var explainedBefore uint64
	var silent time.Duration
	for sleep(ctx, linkTick) {
		if current := l.conn.Load(); current != conn {
			conn, before, silent = current, traffic{}, 0
		}
		now, err := trafficOf(conn)
		if err != nil {
			continue // it is closed
		}
		// Stats would wait for the client's lock, which a slow write holds.
		explained := atomic.LoadUint64(&client.InBytes) + framing*atomic.LoadUint64(&client.InMsgs)
		sending := now.acknowledged > before.acknowledged && now.unacknowledged
		receiving := now.received-before.received > explained-explainedBefore+framing // part of a message
		if sending || receiving {
			l.busyAt.Store(new(time.Now()))
		}
		if silent += linkTick; sending || now.received > before.received {
			silent = 0
		} else if silent >= linkSilence {
			_ = conn.Close() // the client then connects anew
		}
		before, explainedBefore = now, explained
	}
}

// request makes a request, and gives it up after requestTimeout in which no transfer
// has held the link up.
func (l *linkState) request(ctx context.Context, do func(context.Context) error) error {
	// The client adds its own timeout to a context without a deadline.
	ctx, stop := context.WithTimeout(ctx, 24*time.Hour)
	defer stop()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var check func()
	check = func() {
		if ctx.Err() == nil && l.busySince(time.Now().Add(-requestTimeout)) {
			time.AfterFunc(linkTick, check)
		} else {
			cancel(context.DeadlineExceeded)
		}
	}
	defer time.AfterFunc(requestTimeout, check).Stop()
	err := do(ctx)
	if errors.Is(err, context.Canceled) {
		return context.Cause(ctx)
	}
	return err
}
