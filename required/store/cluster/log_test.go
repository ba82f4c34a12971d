package cluster

import (
	"slices"
	"testing"

	"github.com/nats-io/nats.go"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// FuzzLog applies the messages that the headers make, and compares the log with a plain set.
func FuzzLog(f *testing.F) {
	chunk := newChunk([]store.Entry{{Number: 1}, {Number: 2}, {Number: 3}, {Number: 7}}).header("")
	tombstone := (&message{numbers: []ack.Range{{First: 2, Last: 2}, {First: 6, Last: 9}}}).header("")
	f.Add(chunk.Get(headerEntries), tombstone.Get(headerRemoved), chunk.Get(headerEntries), encodeNumbers([]uint64{5, 4}))
	f.Fuzz(func(t *testing.T, first, removed, second, parts string) {
		var log streamLog
		var want, got ack.Set
		for i, header := range []nats.Header{
			{headerEntries: {first}, headerParts: {parts}}, {headerRemoved: {removed}}, {headerEntries: {second}},
		} {
			m, err := parseMessage(0, header)
			if err != nil {
				continue
			}
			if m.tombstone() {
				want.RemoveSet(ack.SetOf(m.numbers...))
			} else {
				want.AddSet(ack.SetOf(m.numbers...))
			}
			m.sequence = uint64(i + 1)
			log.apply(m)
		}
		log.eachStored(func(entries []store.Entry) {
			for _, e := range entries {
				got.Add(ack.Range{First: e.Number, Last: e.Number})
			}
		})
		stored := log.stored(ack.Range{Last: rtps.MaxSequenceNumber})
		if !slices.Equal(got.Ranges(), want.Ranges()) || !slices.Equal(stored.Ranges(), want.Ranges()) {
			t.Errorf("the log has %v with the entries %v, want %v", stored, got, want)
		}
	})
}
