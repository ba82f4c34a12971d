package cluster

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// putParts stores a body that is too large for one message, and returns the
// sequences of its parts. JetStream's de-duplication keeps another try with the
// same id from storing them twice.
func (s *Store) putParts(ctx context.Context, id string, body []byte) ([]uint64, error) {
	pieces := slices.Collect(slices.Chunk(body, s.messageLimit()))
	sequences := make([]uint64, len(pieces))
	return sequences, each(ctx, indexesOf(pieces), func(ctx context.Context, i int) (err error) {
		once := jetstream.WithMsgID(fmt.Sprintf("%s/%d/%d", id, i, len(pieces[0])))
		sequences[i], err = s.publish(ctx, &nats.Msg{Subject: s.names.parts(), Data: pieces[i]}, once)
		return err
	})
}

// getBody returns the bodies of messages, joined. If one of them is gone, the
// error is [jetstream.ErrMsgNotFound].
func (s *Store) getBody(ctx context.Context, sequences []uint64) ([]byte, error) {
	pieces := make([][]byte, len(sequences))
	if err := each(ctx, indexesOf(pieces), func(ctx context.Context, i int) error {
		m, err := s.samples.GetMsg(ctx, sequences[i])
		if err == nil {
			pieces[i] = m.Data
		}
		return err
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
