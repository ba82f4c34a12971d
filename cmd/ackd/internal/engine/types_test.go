package engine

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/rtps/xtypes"
	"ackd/transport"
)

// readingReply is what Fast DDS 3 told of "struct Reading { @key uint32 id; uint32 n; string text; }".
const (
	readingID    = "f268abab883372eef026a44e3bd6c8"
	readingReply = "00070000010ff5d767379ded00000000000300c3000000000100000000000000a8000000d3528201a00000000000000098000000" +
		"d14a80528300000001000000" + readingID + "006b000000f251020016000000000000000e00000064656d6f3a3a52656164696e6700" +
		"00004700000003000000110000000000000021000700030000006964000000000000100000000100000001000700020000006e00000013" +
		"000000020000000100700005000000746578740000000077658e5b0400000000000000"
)

// asking returns an engine that has asked a peer for that type, and the reply.
func asking(t *testing.T, peer *transport.Peer) (*Engine, *dataType, []byte) {
	t.Helper()
	var id xtypes.ID
	reply, err := hex.DecodeString(readingReply)
	if err != nil || id.UnmarshalText([]byte(readingID)) != nil {
		t.Fatal("the test's own data is bad")
	}
	e := &Engine{log: slog.New(slog.DiscardHandler), ledger: required.NewLedger(time.Time{}, "d", required.Rules{}), refused: map[limit]int64{}}
	d := e.types.add(time.Time{}, id)
	d.ask(time.Time{}, peer)
	return e, d, reply
}

func TestOnlyThePeerThatWasAskedIsBelieved(t *testing.T) {
	peer := &transport.Peer{}
	e, d, reply := asking(t, peer)
	if e.TypeReply(time.Time{}, &transport.Peer{}, reply); d.known != nil {
		t.Fatal("another peer's reply was taken")
	}
	if e.TypeReply(time.Time{}, peer, reply); d.key == nil {
		t.Fatalf("the type has no key: %v", d.problem)
	}
	restarted := &Engine{}
	for _, r := range e.ledger.Cut().Records {
		if err := restarted.applyType(r); err != nil {
			t.Fatal(err)
		}
	}
	if again := restarted.types.byID[d.id]; again == nil || again.key == nil {
		t.Error("the type is not known after a restart")
	}
}

func TestATypePastALimitIsRefusedAndCounted(t *testing.T) {
	peer := &transport.Peer{}
	e, d, _ := asking(t, peer)
	for range maxOversized {
		e.TypeReply(time.Time{}, peer, make([]byte, xtypes.MaxSize+1))
	}
	if d.lookup != nil || d.problem == nil || e.refused[limitTypes] != 1 || len(e.types.pending) > 0 {
		t.Errorf("the problem is %v, and %d types are refused", d.problem, e.refused[limitTypes])
	}
}

func TestTypesInUseAreNotForgottenToMakeRoom(t *testing.T) {
	e, _, _ := asking(t, &transport.Peer{})
	held := &topic{}
	e.topicList = []*topic{held}
	for n := range 2 * maxTypes {
		var id xtypes.ID
		if err := id.UnmarshalText(fmt.Appendf(nil, "f1%028x", n)); err != nil {
			t.Fatal(err)
		}
		if !e.makeRoomForTypes(1, 0) {
			break
		}
		e.types.add(time.Time{}, id)
		held.classes = append(held.classes, &class{writer: rtps.EndpointData{TypeInformation: xtypes.Information{Minimal: id}}})
	}
	if len(held.classes) != maxTypes || len(e.types.byID) != maxTypes || e.refused[limitTypes] != 1 {
		t.Errorf("%d types were admitted, %d are known and %d refused", len(held.classes), len(e.types.byID), e.refused[limitTypes])
	}
}

func TestADigestThatIsInUseOutlastsOthers(t *testing.T) {
	stored := map[store.Key]bool{}
	all := digests{put: func(r store.Record) {
		if stored[r.Key] = true; r.Value == nil {
			delete(stored, r.Key)
		}
	}}
	hashOf := func(n int) (hash rtps.KeyHash) {
		binary.BigEndian.PutUint32(hash[:], uint32(n))
		return hash
	}
	for n := range maxDigests + 100 {
		all.remember("k", hashOf(n), xtypes.Value("some"), true)
		all.remember("k", hashOf(0), xtypes.Value("some"), true)
	}
	if all.find("k", hashOf(0)) == nil || all.find("k", hashOf(1)) != nil || len(all.byHash) != maxDigests || len(stored) != maxDigests {
		t.Errorf("%d digests are remembered and %d stored", len(all.byHash), len(stored))
	}
}

func keyedTopic(t *testing.T, source report.KeySource, members ...string) *topic {
	t.Helper()
	key, err := xtypes.Declare(members)
	if err != nil {
		t.Fatal(err)
	}
	k := &classKey{Key: key, source: source, dialect: xtypes.FastDDS2, header: key.Header(xtypes.XCDR1), digests: &digests{put: func(store.Record) {}}}
	return &topic{keys: keys{byClass: map[required.Class]*classKey{"c": k}}}
}

func TestFindingAnInstanceAllocatesNothing(t *testing.T) {
	keyed := keyedTopic(t, report.KeyFromType, "key string")
	sample := &required.Arrival{Payload: []byte("\x00\x01\x00\x00\x02\x00\x00\x00a\x00")}
	if allocations := testing.AllocsPerRun(5, func() {
		if _, ok := keyed.instanceOf("c", keyed.withKey("c", sample)); !ok {
			t.Error("the sample has no instance")
		}
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAnotherEndpointsTypeMustGiveTheWritersKeyHash(t *testing.T) {
	keyed := keyedTopic(t, report.KeyFromOtherType, "key uint32")
	for qos, want := range map[rtps.InlineQoS]bool{
		{KeyHash: rtps.KeyHash{3: 7}, HasKeyHash: true}: true,
		{KeyHash: rtps.KeyHash{3: 8}, HasKeyHash: true}: false,
		{}: false,
	} {
		if _, got := keyed.instanceOf("c", &required.Arrival{QoS: qos, Payload: []byte{0, 1, 0, 0, 7, 0, 0, 0}}); got != want {
			t.Errorf("with %+v, the type is used: %t", qos, got)
		}
	}
}
