package required_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
)

func TestNamesThatAreNotUTF8SurviveARestart(t *testing.T) {
	for _, name := range []string{"caf\xe9", "\xff\xfe", "\x00ff", "café\ufffd"} {
		s := newScene(t, rulesOf(bySource))
		s.rules.Topics[0].Name, s.name = name, name
		s.crash()
		s.add(name + ":2")
		s.topic().Imply([]string{name})
		s.publisher().at(time.Second).write("a1 a2")
		s.join(s.named(name, 1), required.Brokered, false, name).take(1)
		s.restart()

		equal(t, "topics", len(s.ledger.Topics()), 1)
		equal(t, "roles", rolesIn(s.topic().Policy()), name+":2")
		s.publisher().at(0).write("a0")
		s.join(s.named(name, 2), required.Brokered, false, name).wantSent("a2")
		equal(t, "members", s.topic().Members(name), 1)
		s.wantLost("superseded=1")
	}
}

func TestARecordThatCannotBeReadIsNamedAndTheRestApplied(t *testing.T) {
	ledger := required.NewLedger(epoch, "test", required.Rules{})
	err := ledger.Apply(store.Change{Records: []store.Record{
		{Key: "topic/1", Value: []byte("{")},
		{Key: "later/1", Value: []byte("not the ledger's")},
		{Key: "overrides", Value: []byte(`[{"spec":{"role":"logger","quorum":1}}]`)},
	}, Added: []store.Entry{{Stream: 7, Number: 1}}})
	if err == nil || !strings.HasPrefix(err.Error(), "record topic/1: ") || strings.Contains(err.Error(), "later") {
		t.Errorf("got %v, want an error about topic/1 alone", err)
	}
	equal(t, "requirements", len(ledger.Rules().List()), 1)
	equal(t, "samples of no stream", ledger.Loaded(epoch), 1)
}

// version1 has a record of every kind, as the first release wrote them. It is never
// written again: a release that changes the records adds a file of its own.
const version1 = "testdata/records-1.json"

type fixture struct {
	Records map[store.Key]json.RawMessage
	Samples []store.Sample
}

func TestRecordsOfVersion1AreRead(t *testing.T) {
	s := newScene(t, requiring("logger:2"))
	text, err := os.ReadFile(version1)
	s.must(err)
	var saved fixture
	s.must(json.Unmarshal(text, &saved))
	batch := store.Batch{Samples: saved.Samples}
	for key, value := range saved.Records {
		batch.Records = append(batch.Records, store.Record{Key: key, Value: value})
	}
	s.must(s.store.Commit(&batch))
	s.now, s.guids = epoch.Add(10*time.Second), 1000
	s.crash()

	equal(t, "roles", rolesIn(s.topic().Policy()), "logger:2 audit")
	equal(t, "writer depth", s.topic().Policy().Durability.WriterDepth, 1)
	equal(t, "accepted, with forgotten streams", s.status().Accepted, 13)
	s.wantLost("never_seen=1 unverified=1")
	writer := rtps.GUID{Prefix: rtps.GUIDPrefix{0xbb}, Entity: rtps.WriterID(1, true)}
	equal(t, "the writer's position", s.publisherWith(required.WriterInfo{GUID: writer}).Position(), 4)
	s.twin().write("c1")            // a duplicate
	s.publisher().at(0).write("a0") // older than its instance
	s.wantLost("never_seen=1 unverified=1 superseded=1")

	s.logger(s.named("caf\xe9", 5)).wantSent("a4 c1")
	unnamed := s.logger(s.on(2))
	s.wait(2 * time.Second)
	unnamed.wantSent("b2 a4 c1")
	equal(t, "members", fmt.Sprint(s.topic().Members("logger"), s.topic().Members("audit")), "2 1")
	s.lateJoiner().wantSent("b2 a4 c1")
	s.wait(time.Hour)
	equal(t, "expired by the writer's lifespan", s.status().Lost[required.Expired], 1)
}
