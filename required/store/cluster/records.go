package cluster

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
)

// record is the latest value of a key that the feed has brought.
type record struct {
	value []byte
	parts []uint64
	own   bool
}

// lastOfEachKey leaves out the records that later ones replace, so that the rest
// can be written in any order.
func lastOfEachKey(records []store.Record) (last []store.Record) {
	seen := make(map[store.Key]bool, len(records))
	for _, r := range slices.Backward(records) {
		if !seen[r.Key] {
			seen[r.Key], last = true, append(last, r)
		}
	}
	return last
}

func (s *Store) putRecord(ctx context.Context, r store.Record) error {
	if r.Value == nil {
		return s.bucket.Purge(ctx, string(r.Key), jetstream.PurgeTTL(s.options.retention))
	}
	out := &nats.Msg{Subject: s.names.records.subject(string(r.Key)), Header: nats.Header{headerBy: {s.self}}, Data: r.Value}
	if len(r.Value) > s.messageLimit() {
		parts, err := s.putParts(ctx, uploadKey{record: r.Key}, r.Value)
		if err != nil {
			return err
		}
		// Once the record may have landed, another daemon's may replace it and delete them.
		s.mu.Lock()
		s.endUpload(uploadKey{record: r.Key}, parts)
		s.mu.Unlock()
		setParts(out.Header, parts)
		out.Data = nil
	}
	_, err := s.publish(ctx, out)
	return err
}

func (s *Store) takeRecord(ctx context.Context, d delivery) (err error) {
	key := store.Key(strings.TrimPrefix(d.subject, s.names.records.subject("")))
	next := record{value: append([]byte{}, d.body...), own: d.header.Get(headerBy) == s.self}
	if next.parts, err = decodeNumbers(d.header.Get(headerParts)); err != nil {
		s.log.Error("a record of the store is damaged", "key", key, "error", err)
		return nil
	}
	if len(next.parts) > 0 {
		if next.value, err = s.getBody(ctx, next.parts); errors.Is(err, jetstream.ErrMsgNotFound) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.chores.dropParts(next.parts, nil)
			return nil // a later value has replaced it, and is on its way
		} else if err != nil {
			return err
		}
	}
	s.changes.awaitRoom(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	previous, known := s.records[key]
	s.chores.dropParts(previous.parts, next.parts)
	if s.records[key] = next; d.deleted() {
		delete(s.records, key)
		next.value = nil
	}
	// The daemon knows what it wrote, unless another's value has reached it since.
	if !next.own || known && !previous.own {
		s.report(store.Change{Records: []store.Record{{Key: key, Value: bytes.Clone(next.value)}}})
	}
	return nil
}
