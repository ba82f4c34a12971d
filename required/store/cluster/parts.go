package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
	"ackd/rtps"
)

// upload is a body that is too large for one message, on its way in parts. It outlives
// a Commit that fails, so that the next sends only the parts that were not confirmed.
type upload struct {
	id       string // begins the message id of each part
	body     []byte
	partSize int
	parts    []uint64  // the sequence of each, or zero
	advanced time.Time // when one was last confirmed, by the wall clock
}

// uploadKey names a sample, or else a record.
type uploadKey struct {
	stream store.StreamID
	number rtps.SequenceNumber
	record store.Key
}

func sampleKey(sample *store.Sample) uploadKey {
	return uploadKey{stream: sample.Stream, number: sample.Number}
}

// storedPart is a part that Open has found.
type storedPart struct {
	upload string
	stored time.Time
}

func partOf(d delivery) storedPart {
	id := d.header.Get(jetstream.MsgIDHeader)
	return storedPart{id[:max(strings.LastIndexByte(id, '/'), 0)], d.stored}
}

// putParts stores a body in parts, and returns their sequences. The caller ends the
// upload once a message names them.
func (s *Store) putParts(ctx context.Context, key uploadKey, body []byte) ([]uint64, error) {
	size := s.messageSize()
	s.mu.Lock()
	u := s.uploads[key]
	// A daemon that starts deletes the parts of an upload that has long stood still.
	if u == nil || !bytes.Equal(u.body, body) || time.Since(u.advanced) > s.options.retention/2 {
		u = &upload{rand.Text(), bytes.Clone(body), size, make([]uint64, (len(body)+size-1)/size), time.Now().Round(0)}
		s.uploads[key] = u
	}
	s.mu.Unlock()
	missing := slices.DeleteFunc(indexesOf(u.parts), func(i int) bool { return u.parts[i] != 0 })
	return u.parts, each(ctx, missing, func(ctx context.Context, i int) (err error) {
		part := &nats.Msg{Subject: s.names.parts(), Data: body[i*u.partSize : min((i+1)*u.partSize, len(body))]}
		// JetStream's de-duplication covers a part whose confirmation was lost.
		if u.parts[i], err = s.publish(ctx, part, jetstream.WithMsgID(fmt.Sprint(u.id, "/", i))); err == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			u.advanced = time.Now().Round(0)
		}
		return err
	})
}

// endUpload forgets an upload, and has its parts deleted but for those that a message
// names. The caller holds s.mu.
func (s *Store) endUpload(key uploadKey, named []uint64) {
	if u := s.uploads[key]; u != nil && !slices.Equal(u.parts, named) {
		s.chores.dropParts(u.parts, append([]uint64{0}, named...))
	}
	delete(s.uploads, key)
}

// getBody returns the bodies of messages, joined. If one of them is gone, the
// error is [jetstream.ErrMsgNotFound].
func (s *Store) getBody(ctx context.Context, sequences []uint64) ([]byte, error) {
	pieces := make([][]byte, len(sequences))
	if err := each(ctx, indexesOf(pieces), func(ctx context.Context, i int) error {
		// Its size is not known yet, and most are like the last. JSON adds a third.
		return s.down.transfer(ctx, &s.link, int(s.lastFetched.Load()*4/3), func(ctx context.Context) error {
			m, err := s.samples.GetMsg(ctx, sequences[i])
			if err == nil {
				pieces[i] = m.Data
				s.lastFetched.Store(int64(len(m.Data)))
			}
			return err
		})
	}); err != nil {
		return nil, err
	}
	if len(pieces) == 1 {
		return pieces[0], nil
	}
	return bytes.Join(pieces, nil), nil
}

func indexesOf[T any](items []T) []int {
	indexes := make([]int, len(items))
	for i := range indexes {
		indexes[i] = i
	}
	return indexes
}
