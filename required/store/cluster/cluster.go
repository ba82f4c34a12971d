// Package cluster keeps samples and records in NATS JetStream, where several
// daemons share them.
//
// Each stream of samples is a log on one subject. A daemon appends to it only on
// condition that it has seen the log's last message, so a sample is stored once
// however many daemons take it in. Records and leases are in two key-value
// buckets.
//
// # Format
//
// The metadata of each JetStream stream has "ackd-format: 1", and a higher number is
// refused. This number is apart from that of the local store. D is the domain.
//
//   - Stream ackd-D-samples, subject ackd.D.log.STREAM: the log of one stream of samples.
//   - The same, subject ackd.D.part: pieces of a sample or a record that is above
//     512 KiB, the server's max_payload, or what suits a slow link. They are
//     de-duplicated by message id.
//   - Bucket ackd-D-records: roles, members, acknowledgments and counts, by name.
//   - Bucket ackd-D-leases: session.ID has the topics that a daemon wants, and
//     topic.HASH the session that holds one.
//
// A log has two kinds of message. A chunk has up to 1,024 samples in its body, and their
// entries in the header Ackd-Entries, both encoded by package layout. A tombstone has
// ranges of numbers in Ackd-Removed. Ackd-Parts lists the messages that hold a large
// body. Daemons follow the headers only, and fetch a body to deliver it.
//
// The latest message that names a number says where its sample is, or that it is
// removed. A message that is the latest for no number is deleted. JetStream refuses the
// loser of a race to append, which then leaves out what the winner stored. A tombstone
// lasts at least 10 minutes, and keeps a daemon that lags from storing a delivered sample
// again. A daemon that was away for longer compares its logs with the cluster's.
//
// # Slow links
//
// So that renewals of leases get through, no more is in flight than the link moves in
// 0.75 s, or 16 KiB if that is more. A sample above half of that goes in parts. A request
// times out after 3 s, unless a transfer kept the link busy in that time, and a
// connection that has moved nothing for 2.5 s is dropped. Only Linux shows that a
// connection is moving, so elsewhere those times run regardless.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
)

const (
	// requestTimeout bounds each request, but for the time that a slow link takes. All of them can be made again.
	requestTimeout = 3 * time.Second
	// retryInterval is the pause before work in the background is tried again.
	retryInterval = 250 * time.Millisecond
	// parallel bounds the requests that one call has under way.
	parallel = 16
)

// Options say which cluster to use. Only URL is required.
type Options struct {
	// URL lists servers, with commas between them. Each may carry a user and a
	// password, or a token.
	URL string
	// CredsFile is a NATS credentials file.
	CredsFile string
	// CAFile holds the authorities that the servers' certificates are checked against.
	CAFile string
	// CertFile and KeyFile are this client's certificate and its key.
	CertFile, KeyFile string

	// Domain is the DDS domain. Each has a store of its own.
	Domain int
	// Daemon names this daemon to the servers' operator.
	Daemon string
	// ReadOnly opens a store that exists, changes nothing in it, and reports no changes.
	ReadOnly bool
	// Logger is told of the connection and of leases, and never of credentials.
	// Nil discards all of it.
	Logger *slog.Logger

	retention time.Duration // in place of defaultRetention
	leaseTerm time.Duration // in place of defaultLeaseTerm
}

// Store is a [store.Shared] in NATS JetStream.
type Store struct {
	options Options
	log     *slog.Logger
	names   names
	self    string // marks what this Store writes

	conn    *nats.Conn
	js      jetstream.JetStream
	samples jetstream.Stream
	bucket  jetstream.KeyValue // of the records

	link        linkState
	up, down    window
	lastFetched atomic.Int64 // the size of a body

	// mu guards this daemon's copy of what the cluster holds.
	mu      sync.Mutex
	logs    map[store.StreamID]*streamLog
	parts   map[uint64]storedPart // as found during Open, and nil afterwards
	records map[store.Key]record
	uploads map[uploadKey]*upload
	loaded  bool // changes are reported from now on
	chores  chores

	changes *changeQueue
	cache   chunkCache
	budget  budget
	leases  *leases

	sampleFeed *feed

	connection atomic.Pointer[connection]

	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	workers sync.WaitGroup
}

var _ store.Shared = (*Store)(nil)

// Open connects to the cluster, makes the domain's store if there is none, and
// reads its index. While the cluster cannot be reached, it logs why and tries
// again until ctx ends.
func Open(ctx context.Context, options Options) (*Store, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.retention = cmp.Or(options.retention, defaultRetention)
	options.leaseTerm = cmp.Or(options.leaseTerm, defaultLeaseTerm)
	s := &Store{
		options: options,
		log:     options.Logger,
		names:   namesOf(options.Domain),
		self:    rand.Text()[:12],
		logs:    map[store.StreamID]*streamLog{},
		parts:   map[uint64]storedPart{},
		uploads: map[uploadKey]*upload{},
		records: map[store.Key]record{},
		changes: newChangeQueue(),
	}
	s.ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.nextConnection()
	s.lastFetched.Store(chunkBytes)
	// The client gives a request its timeout only under a context without a deadline.
	keep := context.AfterFunc(ctx, s.stop)
	err := s.start(s.ctx)
	if !keep() {
		err = cmp.Or(err, ctx.Err())
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("NATS: %w", err), s.Close())
	}
	return s, nil
}

func (s *Store) start(ctx context.Context) error {
	if err := s.persist(ctx, s.connect); err != nil {
		return err
	}
	s.workers.Go(func() { s.link.watch(s.ctx, s.conn) })
	if err := s.persist(ctx, s.provision); err != nil {
		return err
	}
	s.sampleFeed = s.follow(s.names.samples, true, s.takeSampleMessage)
	feeds := []*feed{s.sampleFeed, s.follow(s.names.records.stream(), false, s.takeRecord)}
	if !s.options.ReadOnly {
		feeds = append(feeds, s.follow(s.names.leases.stream(), false, s.leases.take))
	}
	for _, f := range feeds {
		select {
		case <-f.ready:
		case <-ctx.Done():
			return fmt.Errorf("reading %s: %w", f.stream, ctx.Err())
		}
	}
	s.workers.Go(func() { s.changes.pump(s.ctx) })
	if !s.options.ReadOnly {
		s.inheritChores()
		s.workers.Go(s.keepUp)
		s.workers.Go(func() { s.leases.keep(s.ctx) })
	}
	return nil
}

// Load implements [store.Store].
func (s *Store) Load(apply func(store.Change)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var records []store.Record
	for key, r := range s.records {
		records = append(records, store.Record{Key: key, Value: r.value})
	}
	apply(store.Change{Records: records})
	for _, log := range s.logs {
		log.eachStored(func(entries []store.Entry) { apply(store.Change{Added: entries}) })
	}
	s.loaded = true
	return nil
}

// Changes implements [store.Shared]. The store stops following the cluster while
// the channel is not read. Close closes it.
func (s *Store) Changes() <-chan store.Change { return s.changes.out }

// Want implements [store.Shared].
func (s *Store) Want(topics map[string]int) { s.leases.want(topics) }

// Holds implements [store.Shared].
func (s *Store) Holds(topic string) bool { return s.leases.holds(topic) }

// Close gives up this daemon's leases, and ends the connection.
func (s *Store) Close() error {
	s.stop()
	s.workers.Wait()
	if s.conn == nil {
		return nil
	}
	if s.leases != nil && !s.options.ReadOnly && s.conn.IsConnected() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		s.leases.resign(ctx)
		_ = s.sweep(ctx) // what is left falls to the next daemon that starts
	}
	s.conn.Close()
	return nil
}

// sleep pauses, and reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
