//go:build linux

package cluster

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
)

var serverBinary = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "tool", "-n", "nats-server").Output()
})

// server is a nats-server process on loopback.
type server struct {
	t       testing.TB
	address string
	name    string
	config  string
	process *exec.Cmd
}

var lastHost atomic.Uint32

// freeAddress returns a port on a loopback address of its own, where no client's
// connection can take it while the server is down.
func freeAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", fmt.Sprintf("127.0.1.%d:0", 1+lastHost.Add(1)%250))
	check(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// startServer starts a server with more of a configuration. storage goes in its JetStream block.
func startServer(t testing.TB, storage, more string) *server {
	dir := t.TempDir()
	s := &server{t: t, address: freeAddress(t), config: filepath.Join(dir, "nats.conf")}
	s.name = strings.NewReplacer(".", "-", ":", "-").Replace(s.address)
	config := fmt.Sprintf("listen: %q\nserver_name: %q\njetstream {\nstore_dir: %q\n%s\n}\n%s\n", s.address, s.name, dir, storage, more)
	check(t, os.WriteFile(s.config, []byte(config), 0o600))
	s.start()
	t.Cleanup(s.kill)
	return s
}

func startCluster(t testing.TB, storage string) (servers []*server, url string) {
	routes := []string{freeAddress(t), freeAddress(t), freeAddress(t)}
	var addresses []string
	for _, route := range routes {
		s := startServer(t, storage, fmt.Sprintf(`cluster {name: test, listen: %q, routes: ["nats://%s"]}`, route, strings.Join(routes, `", "nats://`)))
		servers, addresses = append(servers, s), append(addresses, s.address)
	}
	return servers, strings.Join(addresses, ",")
}

func (s *server) start() {
	binary, err := serverBinary()
	check(s.t, err)
	s.process = exec.Command(string(bytes.TrimSpace(binary)), "--config", s.config)
	s.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(s.t, s.process.Start())
	storetest.Eventually(s.t, "the server listens", func() bool {
		conn, err := net.Dial("tcp", s.address)
		return err == nil && conn.Close() == nil
	})
}

func (s *server) kill() {
	_ = s.process.Process.Kill() // it may be dead already
	_ = s.process.Wait()
}

// link is a path to a server that can be cut.
type link struct {
	address string
	mu      sync.Mutex
	down    bool
	conns   []net.Conn

	sent  atomic.Int64 // bytes towards the server
	cutAt atomic.Int64 // each connection ends once it has sent so many; zero for never
}

func (s *server) link() *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(s.t, err)
	l := &link{address: listener.Addr().String()}
	s.t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.carry(near, s.address)
		}
	}()
	return l
}

func (l *link) carry(near net.Conn, address string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", address)
	if err != nil {
		near.Close()
		return
	}
	l.conns = append(l.conns, near, far)
	go func() {
		_, _ = io.Copy(near, far) // ends with either connection
		near.Close()
	}()
	go func() {
		defer far.Close()
		b := make([]byte, 32<<10)
		for carried := int64(0); l.cutAt.Load() == 0 || carried < l.cutAt.Load(); {
			n, err := near.Read(b)
			if err == nil {
				_, err = far.Write(b[:n])
			}
			if err != nil {
				return
			}
			carried += int64(n)
			l.sent.Add(int64(n))
		}
	}()
}

func (l *link) setDown(down bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = down
	for _, conn := range l.conns {
		conn.Close()
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tryOpen(t testing.TB, options Options) (*Store, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return Open(ctx, options)
}

// daemon is a loaded store, and what a daemon would know from its changes.
type daemon struct {
	*Store
	mu      sync.Mutex
	stored  map[store.Span]bool // single numbers
	removed map[store.Span]bool // by this daemon, which then passes over late news of them
	records map[store.Key]string
}

func startDaemon(t testing.TB, options Options) *daemon {
	t.Helper()
	s, err := tryOpen(t, options)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	d := &daemon{Store: s, stored: map[store.Span]bool{}, removed: map[store.Span]bool{}, records: map[store.Key]string{}}
	check(t, s.Load(d.apply))
	go func() {
		for change := range s.Changes() {
			d.apply(change)
		}
	}()
	return d
}

func (d *daemon) apply(change store.Change) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range change.Records {
		d.records[r.Key] = string(r.Value)
	}
	for _, e := range change.Added {
		if at := storetest.Span(e.Stream, e.Number, e.Number); !d.removed[at] {
			d.stored[at] = true
		}
	}
	for _, span := range change.Removed {
		for n := span.First; n <= span.Last; n++ {
			delete(d.stored, storetest.Span(span.Stream, n, n))
		}
	}
}

// commit commits a batch as a daemon does: it knows of it first, and tries until it works.
func (d *daemon) commit(t testing.TB, batch store.Batch) {
	t.Helper()
	change := store.Change{Records: batch.Records, Removed: batch.Removed}
	for _, sample := range batch.Samples {
		change.Added = append(change.Added, sample.Entry)
	}
	d.mu.Lock()
	for _, span := range batch.Removed {
		for n := span.First; n <= span.Last; n++ {
			d.removed[storetest.Span(span.Stream, n, n)] = true
		}
	}
	d.mu.Unlock()
	d.apply(change)
	storetest.Eventually(t, "a commit works", func() bool { return d.Commit(&batch) == nil })
}

func (d *daemon) awaitStored(t testing.TB, count int) {
	t.Helper()
	storetest.Eventually(t, fmt.Sprintf("the daemon knows of %d samples", count), func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		return len(d.stored) == count
	})
}

func (d *daemon) record(key store.Key) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.records[key]
}

// state is what the servers say of the samples' stream.
func (d *daemon) state(t testing.TB) jetstream.StreamState {
	t.Helper()
	info, err := d.samples.Info(t.Context())
	check(t, err)
	return info.State
}

// logbook collects a log.
type logbook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logbook) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *logbook) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), text)
}

func (l *logbook) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}
