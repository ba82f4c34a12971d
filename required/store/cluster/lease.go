package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// defaultLeaseTerm is how long a session lasts without a renewal.
	defaultLeaseTerm = 6 * time.Second
	// rounds is how often in a term a daemon renews its session.
	rounds = 6

	sessionPrefix = "session."
	topicPrefix   = "topic."
)

// leases decides which topics this daemon delivers.
//
// Each daemon renews a session key, which lists the topics that it wants. A topic's
// key names the session that holds it. A daemon that has seen no renewal of a
// session for a whole term deletes its key, on condition of that revision, and
// only then takes its topics. The holder counts from before it sent the renewal,
// and stops a round early, so the two never overlap and no clocks need agree.
type leases struct {
	name      bucketName
	bucket    jetstream.KeyValue
	stream    jetstream.Stream
	log       *slog.Logger
	term      time.Duration
	retention time.Duration
	wake      chan struct{}

	mu        sync.Mutex
	view      map[string]leaseEntry // the bucket, by key
	wanted    map[string]wish       // by name
	session   sessionID
	until     time.Time             // the end of the session, unless it is renewed
	contested map[topicID]time.Time // held, and since then due to another daemon
	leaving   map[topicID]farewell  // no longer held, though the key may still say so
}

type leaseEntry struct {
	revision uint64
	value    string
	deleted  bool
	seen     time.Time
}

// farewell is a lease that is being given up.
type farewell struct {
	revision uint64
	since    time.Time
}

func newLeases(options Options, name bucketName, bucket jetstream.KeyValue, stream jetstream.Stream) *leases {
	return &leases{
		name: name, bucket: bucket, stream: stream,
		log: options.Logger, term: options.leaseTerm, retention: options.retention,
		wake: make(chan struct{}, 1), view: map[string]leaseEntry{}, leaving: map[topicID]farewell{},
		contested: map[topicID]time.Time{}, session: sessionID(rand.Text()),
	}
}

func (id sessionID) key() string { return sessionPrefix + string(id) }
func (id topicID) key() string   { return topicPrefix + string(id) }

func (l *leases) want(topics map[string]int) {
	wanted := make(map[string]wish, len(topics))
	for name, readers := range topics {
		wanted[name] = wish{topicIDOf(name), readers}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !maps.Equal(wanted, l.wanted) {
		l.wanted = wanted
		nudge(l.wake)
	}
}

func (l *leases) holds(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	w, wanted := l.wanted[name]
	entry := l.view[w.topic.key()]
	// The wall clock is asked too, as the monotonic one stops in a suspended machine.
	now := time.Now()
	return wanted && now.Before(l.until) && now.Round(0).Before(l.until) &&
		sessionID(entry.value) == l.session && l.leaving[w.topic].revision != entry.revision
}

func (l *leases) take(_ context.Context, d delivery) error {
	l.note(strings.TrimPrefix(d.subject, l.name.subject("")), leaseEntry{revision: d.sequence, value: string(d.body), deleted: d.deleted()})
	return nil
}

func (l *leases) note(key string, entry leaseEntry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.view[key]
	if entry.revision <= old.revision {
		return
	}
	entry.seen = time.Now()
	if l.view[key] = entry; entry.value != old.value || entry.deleted {
		nudge(l.wake)
	}
}

// refresh asks the cluster's leader for a key, so that leases work without the feed.
func (l *leases) refresh(ctx context.Context, key string) error {
	m, err := l.stream.GetLastMsgForSubject(ctx, l.name.subject(key))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.view[key] = leaseEntry{deleted: true, seen: time.Now()}
		nudge(l.wake)
		return nil
	}
	if err != nil {
		return err
	}
	return l.take(ctx, delivery{subject: m.Subject, sequence: m.Sequence, header: m.Header, body: m.Data})
}

// write sets a key that must still have the revision, and reports whether it had.
func (l *leases) write(ctx context.Context, key string, revision uint64, value string) (bool, error) {
	next, err := l.bucket.Update(ctx, key, []byte(value), revision)
	if conflicts(err) {
		return false, l.refresh(ctx, key)
	}
	if err == nil {
		l.note(key, leaseEntry{revision: next, value: value})
	}
	return err == nil, err
}

// end deletes a session, unless it has been renewed since the revision.
func (l *leases) end(ctx context.Context, key string, revision uint64) error {
	err := l.bucket.Purge(ctx, key, jetstream.LastRevision(revision), jetstream.PurgeTTL(l.retention))
	if err != nil && !conflicts(err) {
		return err
	}
	return l.refresh(ctx, key)
}

func (l *leases) keep(ctx context.Context) {
	round := l.term / rounds
	ticker := time.NewTicker(round)
	defer ticker.Stop()
	for due := true; ; {
		// A round that hangs must not use up the term.
		roundCtx, cancel := context.WithTimeout(ctx, 2*round)
		err := l.renew(roundCtx, due)
		if err == nil {
			err = each(roundCtx, l.plan(), func(ctx context.Context, step step) error { return step(ctx) })
		}
		if cancel(); err != nil {
			l.log.Debug("keeping leases", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			due = true
		case <-l.wake:
			due = false
		}
	}
}

// renew writes the session's key, if that is due or the topics wanted have changed.
func (l *leases) renew(ctx context.Context, due bool) error {
	l.mu.Lock()
	if l.view[l.session.key()].deleted {
		l.log.Warn("this daemon was taken for dead, and has lost its leases")
		l.session, l.until = sessionID(rand.Text()), time.Time{}
	}
	key, value := l.session.key(), formatWishes(l.wanted)
	entry := l.view[key]
	l.mu.Unlock()
	if !due && entry.revision > 0 && entry.value == value {
		return nil
	}
	sent := time.Now()
	renewed, err := l.write(ctx, key, entry.revision, value)
	if renewed {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.until = sent.Add(l.term - l.term/rounds)
	}
	return err
}

// resign ends the session, so that others need not wait for its term.
func (l *leases) resign(ctx context.Context) {
	l.mu.Lock()
	key := l.session.key()
	l.until = time.Time{}
	l.mu.Unlock()
	if err := l.bucket.Purge(ctx, key, jetstream.PurgeTTL(l.retention)); err != nil {
		l.log.Debug("giving up leases", "error", err)
	}
}
