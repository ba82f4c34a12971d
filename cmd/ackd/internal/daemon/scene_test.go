package daemon

import (
	"bytes"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
	"ackd/required/store/memory"
	"ackd/rtps"
	"ackd/transport"
)

// A scene is a daemon in fake time, on a fake host and a store in memory. The test
// plays a publisher on that host, packet by packet.
type scene struct {
	*Daemon
	t       *testing.T
	host    *fakeHost
	store   *gatedStore
	options Options
	logged  syncBuffer
	count   int32
}

const testTopic = "readings"

var (
	publisherAt = netip.MustParseAddrPort("127.0.0.1:50000")
	writerGUID  = rtps.GUID{Prefix: rtps.GUIDPrefix{1, 16, 7}, Entity: 0x103}
)

func play(t *testing.T, script func(*scene)) {
	synctest.Test(t, func(t *testing.T) {
		s := &scene{t: t, host: newFakeHost(), store: &gatedStore{Store: memory.New()}}
		spec, err := required.ParseSpec("logger@" + testTopic)
		must(t, err)
		s.options = Options{
			Name: "test", Lease: 10 * time.Second, Rules: required.Rules{Topics: []required.TopicRule{spec.Rule("test")}},
			Logger: slog.New(slog.NewTextHandler(&s.logged, nil)),
		}
		defer func() {
			s.store.open(nil)
			s.stop()
		}()
		script(s)
	})
}

func (s *scene) start() {
	s.t.Helper()
	var err error
	s.host.wire = &wire{in: make(chan []transport.Received)}
	s.Daemon, err = start(s.t.Context(), s.options, s.host, &disk{Store: s.store, id: "1", lock: io.NopCloser(nil)})
	must(s.t, err)
	s.pass(time.Second)
}

func (s *scene) stop() {
	s.t.Helper()
	if d := s.Daemon; d != nil {
		s.Daemon = nil
		must(s.t, d.Stop(true))
	}
}

func (*scene) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (s *scene) status() report.Report {
	s.t.Helper()
	r, err := s.Report(s.t.Context())
	must(s.t, err)
	return r
}

type submessage interface{ Append([]byte) []byte }

func message(submessages ...submessage) []byte {
	b := append([]byte("RTPS\x02\x03\x01\x10"), writerGUID.Prefix[:]...)
	for _, m := range submessages {
		b = m.Append(b)
	}
	return b
}

// send has the publisher send one packet, and gives the daemon time to answer.
func (s *scene) send(submessages ...submessage) {
	s.host.wire.in <- []transport.Received{{From: publisherAt, Payload: message(submessages...)}}
	s.pass(300 * time.Millisecond)
}

func (s *scene) heartbeat(writer rtps.EntityID, first, last rtps.SequenceNumber) submessage {
	s.count++
	return &rtps.Heartbeat{Writer: writer, First: first, Last: last, Count: rtps.Count(s.count)}
}

// announce has the publisher and its writer discovered.
func (s *scene) announce() {
	at := []rtps.Locator{rtps.LocatorOf(publisherAt)}
	participant := rtps.ParticipantData{
		Prefix: writerGUID.Prefix, Lease: time.Hour, MetatrafficUnicast: at, DefaultUnicast: at,
		Builtin: rtps.HasSPDPWriter | rtps.HasPublicationsWriter | rtps.HasSubscriptionsWriter | rtps.HasSubscriptionsReader,
	}
	s.send(&rtps.Data{Writer: rtps.EntitySPDPWriter, Sequence: 1, Payload: participant.Append(nil)})
	writer := rtps.EndpointData{GUID: writerGUID, Topic: testTopic, Type: "Reading", QoS: rtps.DefaultWriterQoS()}
	s.send(&rtps.Data{Writer: rtps.EntityPublicationsWriter, Sequence: 1, Payload: writer.Append(nil)}, s.heartbeat(rtps.EntityPublicationsWriter, 1, 1))
	s.send(s.heartbeat(writerGUID.Entity, 1, 0))
}

// write sends some samples, and a HEARTBEAT that lists no others.
func (s *scene) write(first, last rtps.SequenceNumber) {
	var packet []submessage
	for n := first; n <= last; n++ {
		packet = append(packet, &rtps.Data{Writer: writerGUID.Entity, Sequence: n, Payload: []byte{0, 1, 0, 0, byte(n), 0, 0, 0}})
	}
	s.send(append(packet, s.heartbeat(writerGUID.Entity, first, last))...)
}

func (s *scene) wantAcknowledged(want rtps.SequenceNumber, why string) {
	s.t.Helper()
	var got rtps.SequenceNumber
	for _, d := range s.host.wire.taken() {
		var decoder rtps.Decoder
		must(s.t, decoder.Reset(d.Payload))
		for decoder.Next() {
			if m, err := decoder.AckNack(); decoder.Kind() == rtps.KindAckNack && err == nil && m.Writer == writerGUID.Entity {
				got = max(got, m.Set.Base-1)
			}
		}
	}
	if got != want {
		s.t.Fatalf("%d samples are acknowledged, want %d: %s", got, want, why)
	}
}

// A wire is the daemon's sockets. It keeps all that was sent.
type wire struct {
	in chan []transport.Received

	mu     sync.Mutex
	sent   []transport.Datagram
	joined []transport.Link
}

func (h *fakeHost) listen(transport.SocketConfig) (sockets, error) { return h.wire, nil }

func (*fakeHost) serveControl(string, control.Service) (io.Closer, error) {
	return io.NopCloser(nil), nil
}

func (*wire) Port() uint16 { return 7410 }

func (*wire) SetUnhurried(bool) {}

func (w *wire) Join(links []transport.Link) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.joined = links
}

func (w *wire) Serve(handle func([]transport.Received)) {
	for batch := range w.in {
		handle(batch)
	}
}

func (w *wire) Send(datagrams []transport.Datagram) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, d := range datagrams {
		d.Payload = bytes.Clone(d.Payload)
		w.sent = append(w.sent, d)
	}
}

func (w *wire) taken() []transport.Datagram {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.sent)
}

func (w *wire) Close() error {
	close(w.in)
	return nil
}

// A gatedStore can make commits hang or fail. It outlives a daemon.
type gatedStore struct {
	store.Store

	mu      sync.Mutex
	shut    chan struct{}
	failure error
}

func (g *gatedStore) hang() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.shut = make(chan struct{})
}

// open lets commits end, with the failure if there is one.
func (g *gatedStore) open(failure error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.shut != nil {
		close(g.shut)
	}
	g.shut, g.failure = nil, failure
}

func (g *gatedStore) Commit(batch *store.Batch) error {
	g.mu.Lock()
	shut, failure := g.shut, g.failure
	g.mu.Unlock()
	if shut != nil {
		<-shut
	}
	if failure != nil {
		return failure
	}
	return g.Store.Commit(batch)
}

func (*gatedStore) Close() error { return nil }

type syncBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) count(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), text)
}
