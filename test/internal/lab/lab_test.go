//go:build linux

package lab_test

import (
	"slices"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// The other tests trust the peers and the faults. These show, with no ackd in
// the lab, that they may.

func TestPeersObeyTheirCommands(t *testing.T) {
	for _, vendor := range []lab.Vendor{lab.Cyclone, lab.FastDDS, lab.Cyclone0105, lab.FastDDS3} {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			writer := l.Host("pub").Publisher(vendor, "--keys", "2", "--salt", "3", "--heartbeat", "100", "--node", "/talker")
			sub := l.Host("sub").Subscriber(vendor, "--poll", "20", "--node", "/robot/listener")
			writer.Meet(sub)
			writer.Write(4)
			sub.AwaitSamples(lab.Span(1, 4))

			sub.Close(0)
			second := sub.Open("role=logger")
			writer.AwaitMatch(second.GUID)
			writer.Write(4)
			writer.Flush()
			sub.AwaitSamples(lab.Span(5, 8))
			writer.Dispose(1)
			writer.Unregister(0)

			if got := sub.AwaitEvent(lab.Disposed, 1).ID; got != 1 {
				t.Errorf("key %d was disposed of, want 1", got)
			}
			if got := slices.Sorted(slices.Values(sub.Samples().Reader(1).Numbers())); !slices.Equal(got, lab.Span(5, 8)) {
				t.Errorf("the second reader got %v, want 5-8", got)
			}
			if last := sub.Samples()[7]; last.GUID != writer.GUID() || last.Salt != 3 {
				t.Errorf("the last sample has salt %d and is from %s, want 3 and %s", last.Salt, last.GUID, writer.GUID())
			}
			if status, done := sub.Stop(), sub.AwaitEvent(lab.Done, 1); status != 0 || done.Unique != 8 || done.LatencyP99 <= 0 {
				t.Errorf("the subscriber ended with status %d and %+v", status, done)
			}
		})
	}
}

func TestOddPeersAreOdd(t *testing.T) {
	t.Run("filter", func(t *testing.T) {
		t.Parallel()
		l := lab.New(t)
		writer, sub := l.Host("pub").Publisher(lab.FastDDS3, "--even", "--heartbeat=100"), l.Host("sub").Subscriber(lab.FastDDS, "--even")
		writer.Meet(sub)
		writer.Write(6)
		sub.AwaitSamples(lab.Numbers{6})
		if got := sub.Got(); !slices.Equal(got, lab.Numbers{2, 4, 6}) {
			t.Errorf("the filter passed %v", got)
		}
	})
	t.Run("churn", func(t *testing.T) {
		t.Parallel()
		l := lab.New(t)
		writer, sub := l.Host("pub").Publisher(lab.Cyclone, "--churn"), l.Host("sub").Subscriber(lab.Cyclone)
		writer.Meet(sub)
		writer.Write(3)
		sub.AwaitEvent(lab.Matched, 4)
	})
	t.Run("type", func(t *testing.T) {
		t.Parallel()
		l := lab.New(t)
		writer, sub := l.Host("pub").Publisher(lab.Cyclone.With(lab.Wide), "--keys=2"), l.Host("sub").Subscriber(lab.Cyclone0105.With(lab.Wide))
		writer.Meet(sub)
		writer.Write(2)
		sub.AwaitSamples(lab.Span(1, 2))
		if ids := sub.Samples().IDs(); !slices.Contains(ids, 0) || !slices.Contains(ids, 1) {
			t.Errorf("the keys are %v, want 0 and 1", ids)
		}
	})
}

func TestFaultsDropWhatTheyShould(t *testing.T) {
	faults := map[string]struct{ begin, end func(pub, sub *lab.Host) }{
		"cut":      {func(_, sub *lab.Host) { sub.Cut() }, func(_, sub *lab.Host) { sub.Heal() }},
		"inbound":  {func(_, sub *lab.Host) { sub.Loss(100) }, func(_, sub *lab.Host) { sub.Loss(0) }},
		"outbound": {func(pub, _ *lab.Host) { pub.LossOut(100) }, func(pub, _ *lab.Host) { pub.LossOut(0) }},
		"link":     {func(_, sub *lab.Host) { sub.LinkDown() }, func(_, sub *lab.Host) { sub.LinkUp() }},
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			pubHost, subHost := l.Host("pub"), l.Host("sub")
			writer := pubHost.Publisher(lab.Cyclone, "--reliability", "best-effort")
			sub := subHost.Subscriber(lab.Cyclone, "--reliability", "best-effort")
			writer.Stream()
			sub.AwaitEvent(lab.Sample, 1)

			fault.begin(pubHost, subHost)
			first := writer.AwaitMore(20)
			last := writer.AwaitMore(20)
			writer.AwaitMore(20)
			fault.end(pubHost, subHost)
			sub.AwaitEvent(lab.Sample, len(sub.Samples())+1)
			if got := sub.Got().Within(lab.Span(first, last)); len(got) > 0 {
				t.Errorf("samples %v got through", got)
			}
		})
	}
}

func TestPeersDoNotMeetWithoutMulticast(t *testing.T) {
	t.Parallel()
	l := lab.New(t, lab.NoMulticast)
	writer := l.Host("pub").Publisher(lab.Cyclone)
	l.Host("sub").Subscriber(lab.Cyclone)
	time.Sleep(2 * time.Second)
	if matches := writer.Matches(); len(matches) > 0 {
		t.Errorf("the writer matched %v", matches)
	}
}

func TestWriterWhoseAckNacksAreDroppedMatchesAndThenBlocks(t *testing.T) {
	for _, vendor := range []lab.Vendor{lab.Cyclone, lab.FastDDS} {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			pubHost, subHost := l.Host("pub"), l.Host("sub")
			subHost.DropAckNacks()
			writer, sub := pubHost.Publisher(lab.FastDDS, "--limit=10", "--heartbeat=50"), subHost.Subscriber(vendor)
			writer.Meet(sub)
			writer.Begin(20)
			if n := writer.AwaitEvent(lab.Blocked, 1).N; n != 11 {
				t.Errorf("the writer blocked at sample %d, want 11", n)
			}
			subHost.LossOut(0)
			writer.Flush()
		})
	}
}

func TestDuplicateDoublesWhatIsSent(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	pubHost, subHost := l.Host("pub"), l.Host("sub")
	writer, sub := pubHost.Publisher(lab.Cyclone, "--size=1000", "--reliability=best-effort"), subHost.Subscriber(lab.Cyclone, "--reliability=best-effort")
	writer.AwaitMatch(sub.GUID())
	pubHost.Duplicate(subHost)
	sent := pubHost.Count("udp length > 1000")
	writer.Write(20)
	if sent() < 40 {
		t.Errorf("20 samples took %d datagrams", sent())
	}
}
