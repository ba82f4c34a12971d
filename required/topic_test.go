package required

import (
	"testing"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

func TestADaemonOnStandbyForgetsStreamsThatHadKeptSamples(t *testing.T) {
	now := time.Unix(1, 0)
	l := NewLedger(now, "test", Rules{})
	l.Loaded(now)
	topic := l.Topic("readings")
	topic.SetStandby(true)
	for run := range 4 * maxIdleStreams {
		s := l.stream(StreamHeader{Topic: topic.name, Source: rtps.GUID{Prefix: rtps.GUIDPrefix{byte(run)}}})
		s.addKept(noProof, entry{number: 1})
		if err := l.Apply(store.Change{Removed: []store.Span{{Stream: s.id, Range: ack.Range{First: 1, Last: 1}}}}); err != nil {
			t.Fatal(err)
		}
		now = now.Add(time.Second)
		l.Tick(now)
	}
	if n := len(topic.kept[noProof].streams); n > maxIdleStreams {
		t.Fatalf("%d streams are still listed", n)
	}
}
