package ack

import (
	"testing"
	"time"

	"ackd/rtps"
)

// These test the Tracker's parts alone, with no packets.

func TestADirectoryPairsATopicAndGivesBackAllThatItForgets(t *testing.T) {
	var notify func(*Event)
	d, start := newDirectory(newEnv(&notify)), time.Unix(1, 0)
	d.begin(Moment{Time: start})
	guids := []rtps.GUID{
		{Prefix: rtps.GUIDPrefix{1}, Entity: rtps.WriterID(1, false)},
		{Prefix: rtps.GUIDPrefix{2}, Entity: rtps.ReaderID(1, false)},
		{Prefix: rtps.GUIDPrefix{2}, Entity: rtps.ReaderID(2, false)},
	}
	for _, guid := range guids {
		d.describeEndpoint(rtps.EndpointData{GUID: guid, Topic: "t"}, 100)
	}
	d.restart(d.findWriter(guids[0]))
	if want := (usage{participants: 2, writers: 2, readers: 2, pairs: 4, bytes: 400}); d.used != want {
		t.Errorf("with two runs of the writer it uses %+v, want %+v", d.used, want)
	}
	d.leave(guids[1])
	d.forget(start)
	if want := (usage{participants: 2, writers: 1, readers: 1, pairs: 1, bytes: 200}); d.used != want || d.pairs[pairKey{guids[0], guids[2]}] == nil {
		t.Errorf("with one run and one reader it uses %+v, want %+v", d.used, want)
	}
	d.forget(start.Add(2 * unknownLease))
	if d.used != (usage{}) || len(d.pairs)+len(d.topics)+len(d.writers)+len(d.readers) > 0 {
		t.Errorf("when all have left it uses %+v", d.used)
	}
}

func TestPartialsCompleteASampleFromFragmentsOfOneSize(t *testing.T) {
	var ps partials
	l := limits{refused: map[Limit]int64{}}
	for i, c := range []struct {
		number rtps.FragmentNumber
		unit   uint16
		whole  bool
	}{{2, 4, false}, {2, 4, false}, {1, 6, false}, {1, 4, true}} {
		if ps.add(&rtps.DataFrag{Sequence: 1, First: c.number, Fragments: 1, FragmentSize: c.unit, SampleSize: 8}, &l) != c.whole {
			t.Errorf("step %d: whole is not %v", i, c.whole)
		}
	}
	if ps.dropThrough(1); len(ps) > 0 {
		t.Errorf("left are %+v", ps)
	}
}

func TestCatchingUpIsSafeUpToTheFirstLiveHole(t *testing.T) {
	for name, c := range map[string]struct {
		catchUp
		offeredFrom, want rtps.SequenceNumber
		gaps              Set
	}{
		"in step":                  {catchUp{}, 20, rtps.MaxSequenceNumber, Set{}},
		"a GAP in its history":     {catchUp{active: true, history: 10}, 1, rtps.MaxSequenceNumber, SetOf(only(5))},
		"a GAP among live samples": {catchUp{active: true, history: 10}, 1, 14, SetOf(only(15))},
		"a heartbeat past history": {catchUp{active: true, history: 10}, 12, 10, Set{}},
		"an older sibling":         {catchUp{active: true, history: 10, shared: 7}, 1, 6, Set{}},
	} {
		if got := c.safeThrough(c.offeredFrom, c.gaps); got != c.want {
			t.Errorf("%s: safe through %d, want %d", name, got, c.want)
		}
	}
}
