package cluster

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// After a quiet time a feed asks the server whether it has missed anything.
	quietTime        = 2 * time.Second
	quietTimeAtStart = 50 * time.Millisecond

	// feedWindow is how many messages a feed asks for at a time.
	feedWindow = 256
)

var errFeedBroken = errors.New("a message was lost on its way")

// delivery is one message of a JetStream stream.
type delivery struct {
	subject  string
	sequence uint64
	stored   time.Time // by the server's clock
	header   nats.Header
	body     []byte
}

// deleted reports whether the message marks a bucket's key as deleted.
func (d delivery) deleted() bool { return d.header.Get("KV-Operation") != "" }

// feed hands on each message of a JetStream stream once and in order, across
// the loss of servers. The client's own ordered consumer takes longer than a
// lease to notice one.
type feed struct {
	js          jetstream.JetStream
	link        *linkState
	stream      string
	headersOnly bool
	take        func(context.Context, delivery) error

	position atomic.Uint64 // the last message taken
	ready    chan struct{} // closed once all that was there at the start is taken
	isReady  bool
	current  atomic.Int64 // when it last had all there was, in Unix nanoseconds
}

func (s *Store) follow(stream string, headersOnly bool, take func(context.Context, delivery) error) *feed {
	f := &feed{js: s.js, link: &s.link, stream: stream, headersOnly: headersOnly, take: take, ready: make(chan struct{})}
	s.workers.Go(func() {
		for {
			err := f.run(s.connection.Load())
			if !sleep(s.ctx, retryInterval) {
				return
			}
			s.log.Debug("following a NATS stream anew", "stream", stream, "error", err)
		}
	})
	return f
}

func (f *feed) caughtUp() {
	f.current.Store(time.Now().UnixNano())
	if !f.isReady {
		f.isReady = true
		close(f.ready)
	}
}

// run follows the stream through one consumer, until that fails.
func (f *feed) run(ctx context.Context) error {
	stream, err := f.js.Stream(ctx, f.stream)
	if err != nil {
		return err
	}
	state := stream.CachedInfo().State
	consumer, err := stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: f.position.Load() + 1,
		AckPolicy: jetstream.AckNonePolicy, HeadersOnly: f.headersOnly,
		MemoryStorage: true, Replicas: 1, InactiveThreshold: 15 * time.Second,
	})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(feedWindow))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	if state.Msgs == 0 {
		f.caughtUp()
	}
	return f.read(ctx, consumer, messages, state.LastSeq)
}

// read takes a consumer's messages. last is the stream's last at the consumer's start.
func (f *feed) read(ctx context.Context, consumer jetstream.Consumer, messages jetstream.MessagesContext, last uint64) error {
	var received uint64
	owed := false // the server has said that more is on its way
	for {
		wait := quietTime
		if !f.isReady && !owed {
			wait = quietTimeAtStart
		}
		message, err := messages.Next(jetstream.NextMaxWait(wait))
		if errors.Is(err, nats.ErrTimeout) {
			if owed && f.link.busySince(time.Now().Add(-quietTime)) {
				continue // what is owed may be behind that
			}
			if owed {
				return errFeedBroken
			}
			var info *jetstream.ConsumerInfo
			if err := f.link.request(ctx, func(ctx context.Context) (err error) {
				info, err = consumer.Info(ctx)
				return err
			}); err != nil {
				return err
			}
			if owed = info.NumPending > 0 || info.Delivered.Consumer > received; !owed {
				f.caughtUp()
			}
			continue
		}
		if err != nil {
			return err
		}
		meta, err := message.Metadata()
		if err != nil {
			return err
		}
		if received++; meta.Sequence.Consumer != received {
			return errFeedBroken
		}
		d := delivery{message.Subject(), meta.Sequence.Stream, meta.Timestamp, message.Headers(), message.Data()}
		if err := f.take(ctx, d); err != nil {
			return err
		}
		f.position.Store(d.sequence)
		if owed = false; d.sequence >= last && (meta.NumPending < feedWindow || !f.isReady) {
			f.caughtUp()
		}
	}
}
