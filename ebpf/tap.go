package ebpf

import (
	"io"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"

	"ackd/capture"
)

// A source is one path's way to get packets out of the kernel.
type source interface {
	// attach starts on an interface. detach ends that, and returns what the
	// kernel counted there.
	attach(device) error
	detach(index int) directions
	// setOwn says which datagrams need not come up. A source may pass them up all the same.
	setOwn([]netip.AddrPort) error
	// next waits for a packet or a loss. Once stop has been called and nothing
	// is left, it returns io.EOF.
	next(*event) error
	stop()
	// traffic and writers return what the kernel has counted.
	traffic(index int) (directions, error)
	writers(add func(WriterCounts)) (evicted uint64, err error)
	io.Closer
}

// An event is a packet, the losses before it, or both.
type event struct {
	frame capture.Frame
	lost  uint64
	progress
}

// progress is how far the kernel got with the datagram that a packet is part of.
type progress struct {
	counted     bool // the datagram and its first submessages are counted
	submessages int
	finished    bool // all of its submessages are
	settled     bool // and were so after its first packet
}

// A device is a network interface that a tap can read.
type device struct {
	index    int
	name     string
	ethernet bool // else packets start with their IP header
	loopback bool
}

// A Tap is a live stream of the RTPS packets on some interfaces. One goroutine
// may read it while others use its other methods.
type Tap struct {
	path       Path
	fallback   error
	source     source
	interfaces *interfaceTable
	follower   io.Closer

	stopOnce sync.Once
	closed   atomic.Bool
	reading  sync.Mutex // keeps the source open under Read
	event    event
}

// Open starts a tap. Where privilege is lacking, the error names it and wraps
// [os.ErrPermission]. Where the system cannot do it, the error wraps
// [errors.ErrUnsupported].
func Open(options Options) (*Tap, error) {
	options, err := options.normalized()
	if err != nil {
		return nil, err
	}
	return open(options)
}

// Path returns the path in use, which is never [Auto].
func (t *Tap) Path() Path { return t.path }

// Fallback returns why [Auto] passed over the better paths, or nil.
func (t *Tap) Fallback() error { return t.fallback }

// Read waits for the next packet, and returns it as a raw IP frame whose
// Interface is the kernel's index. Its data is valid until the next call, and
// must not be changed. Read does not allocate.
//
// Packets come in causal order across CPUs and interfaces: an answer never
// precedes what it answers. Under load they come in batches, up to 20 ms late.
//
// Lost is how many packets found the ring full since the last call. They went
// by before the frame. If none has followed them yet, the frame has no data.
func (t *Tap) Read() (frame capture.Frame, lost uint64, err error) {
	t.reading.Lock()
	defer t.reading.Unlock()
	e := &t.event
	for !t.closed.Load() {
		if err := t.source.next(e); err != nil {
			if t.closed.Load() {
				break
			}
			return capture.Frame{}, 0, err
		}
		if t.interfaces.enter(e) {
			return e.frame, e.lost, nil
		}
		if e.lost > 0 {
			return capture.Frame{Time: e.frame.Time}, e.lost, nil
		}
	}
	return capture.Frame{}, 0, os.ErrClosed
}

// SetOwn replaces [Options.Own]. While it runs, own datagrams may be read.
func (t *Tap) SetOwn(own []netip.AddrPort) error {
	own, err := normalizeOwn(own)
	if err != nil {
		return err
	}
	return t.interfaces.setOwn(own)
}

// Counters returns the counts since Open. What the kernel left for user space
// to count is included once it has been read.
func (t *Tap) Counters() (Counters, error) { return t.interfaces.counters() }

// Stop detaches the tap from every interface. Read then returns the packets
// that still wait, and io.EOF after them. The counters stay until Close.
func (t *Tap) Stop() {
	t.stopOnce.Do(func() {
		_ = t.follower.Close() // a socket that was only read
		t.interfaces.detachAll()
		t.source.stop()
	})
}

// Close detaches the tap and frees it. Read then returns [os.ErrClosed], also
// if it is waiting.
func (t *Tap) Close() error {
	if t.closed.Swap(true) {
		return nil
	}
	t.Stop()
	t.interfaces.close()
	t.reading.Lock()
	defer t.reading.Unlock()
	return t.source.Close()
}
