package rtps_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"ackd/rtps"
)

func pair(vendor rtps.VendorID) (writer, reader rtps.EndpointData) {
	return rtps.EndpointData{GUID: aWriter, Vendor: vendor, Topic: "t", Type: "T", QoS: rtps.DefaultWriterQoS()},
		rtps.EndpointData{GUID: aReader, Vendor: vendor, Topic: "t", Type: "T", QoS: rtps.DefaultReaderQoS()}
}

// offeredAtLeastRequested tries every pairing of a policy's values, weakest first.
func offeredAtLeastRequested[T any](t *testing.T, policy rtps.Policy, field func(*rtps.QoS) *T, values ...T) {
	t.Helper()
	for i, offered := range values {
		for j, requested := range values {
			writer, reader := pair(rtps.VendorCyclone)
			*field(&writer.QoS), *field(&reader.QoS) = offered, requested
			got := rtps.Match(writer, reader)
			if i >= j && got != nil || i < j && (len(got) != 1 || got[0].Policy != policy || got[0].Offered == got[0].Requested) {
				t.Errorf("offered %v, requested %v: %v", offered, requested, got)
			}
		}
	}
}

func TestU1DurabilityMatchesWhenAtLeastAsStrong(t *testing.T) {
	offeredAtLeastRequested(t, rtps.PolicyDurability, func(q *rtps.QoS) *rtps.DurabilityKind { return &q.Durability },
		rtps.Volatile, rtps.TransientLocal, rtps.Transient, rtps.Persistent)
}

func TestO1OrderMatchesWhenAtLeastAsStrong(t *testing.T) {
	offeredAtLeastRequested(t, rtps.PolicyDestinationOrder, func(q *rtps.QoS) *rtps.DestinationOrderKind { return &q.DestinationOrder },
		rtps.ByReceptionTimestamp, rtps.BySourceTimestamp)
}

func TestD2DeadlineMatchesWhenNoLonger(t *testing.T) {
	offeredAtLeastRequested(t, rtps.PolicyDeadline, func(q *rtps.QoS) *time.Duration { return &q.Deadline },
		rtps.Infinite, time.Second+1, time.Second, 1)
}

func TestOtherOrderedPolicies(t *testing.T) {
	offeredAtLeastRequested(t, rtps.PolicyReliability, func(q *rtps.QoS) *rtps.ReliabilityKind { return &q.Reliability },
		rtps.BestEffort, rtps.Reliable)
	offeredAtLeastRequested(t, rtps.PolicyLatencyBudget, func(q *rtps.QoS) *time.Duration { return &q.LatencyBudget }, time.Second, 0)
	offeredAtLeastRequested(t, rtps.PolicyLiveliness, func(q *rtps.QoS) *rtps.Liveliness { return &q.Liveliness },
		rtps.Liveliness{Lease: rtps.Infinite}, rtps.Liveliness{Lease: 1}, rtps.Liveliness{Kind: rtps.ManualByTopic, Lease: 1})
	offeredAtLeastRequested(t, rtps.PolicyPresentation, func(q *rtps.QoS) *rtps.Presentation { return &q.Presentation },
		rtps.Presentation{}, rtps.Presentation{Scope: rtps.GroupScope}, rtps.Presentation{Scope: rtps.GroupScope, Ordered: true},
		rtps.Presentation{Scope: rtps.GroupScope, Ordered: true, Coherent: true})
}

func TestEveryMismatchIsNamedWithBothValues(t *testing.T) {
	writer, reader := pair(rtps.VendorCyclone)
	reader.Type, reader.GUID.Entity = "U\x1b", rtps.ReaderID(1, false)
	reader.QoS.Durability, writer.QoS.Ownership = rtps.TransientLocal, rtps.Exclusive
	writer.QoS.Representations = []rtps.Representation{rtps.XCDR2, rtps.XCDR1}
	equal(t, "mismatches", fmt.Sprint(rtps.Match(writer, reader)), "["+strings.Join([]string{
		`type: the writer offers "T", the reader requests "U\x1b"`,
		"key: the writer offers a keyed type, the reader requests an unkeyed type",
		"durability: the writer offers VOLATILE, the reader requests TRANSIENT_LOCAL",
		"ownership: the writer offers EXCLUSIVE, the reader requests SHARED",
		"data_representation: the writer offers [XCDR2 XCDR1], the reader requests [XCDR1]",
	}, " ")+"]")
}

func TestR1LimitsAndHistoryPlayNoPartInMatching(t *testing.T) {
	writer, reader := pair(rtps.VendorCyclone)
	writer.QoS.ResourceLimits.MaxSamples, reader.QoS.ResourceLimits.MaxSamples, reader.QoS.History.Kind = 1, 9, rtps.KeepAll
	equal(t, "mismatches", rtps.Match(writer, reader), nil)
}

func TestPartitionsMatchAsEachVendorHasIt(t *testing.T) {
	for _, c := range []struct {
		writer, reader string
		cyclone, fast  bool
	}{
		{"", "", true, true}, {"a b", "c b", true, true}, {"a", "", false, false}, {"a*", "ab", true, true}, {"ab", "?b", true, true},
		{"*", "", true, false}, {"a*", "*", false, true}, {"[ab]", "a", false, true},
	} {
		for vendor, want := range map[rtps.VendorID]bool{rtps.VendorCyclone: c.cyclone, rtps.VendorFastDDS: c.fast} {
			writer, reader := pair(vendor)
			writer.QoS.Partitions, reader.QoS.Partitions = strings.Fields(c.writer), strings.Fields(c.reader)
			equal(t, fmt.Sprint(c, vendor), rtps.Match(writer, reader) == nil, want)
		}
	}
}

func TestMatchingRulesOfOneVendor(t *testing.T) {
	for name, c := range map[string]struct {
		vendor  rtps.VendorID
		change  func(writer, reader *rtps.EndpointData)
		matches bool // and under Cyclone DDS it is the other way round
	}{
		"latency budget":    {rtps.VendorFastDDS, func(w, _ *rtps.EndpointData) { w.QoS.LatencyBudget = time.Second }, true},
		"destination order": {rtps.VendorFastDDS, func(_, r *rtps.EndpointData) { r.QoS.DestinationOrder = rtps.BySourceTimestamp }, true},
		"presentation":      {rtps.VendorFastDDS, func(_, r *rtps.EndpointData) { r.QoS.Presentation.Ordered = true }, true},
		"positive acks":     {rtps.VendorFastDDS, func(_, r *rtps.EndpointData) { r.DisablePositiveAcks = true }, false},
		"second representation": {rtps.VendorOpenDDS, func(w, _ *rtps.EndpointData) {
			w.QoS.Representations = []rtps.Representation{rtps.XCDR2, rtps.XCDR1}
		}, true},
	} {
		for vendor, want := range map[rtps.VendorID]bool{c.vendor: c.matches, rtps.VendorCyclone: !c.matches} {
			writer, reader := pair(vendor)
			c.change(&writer, &reader)
			equal(t, fmt.Sprint(name, " in ", vendor), rtps.Match(writer, reader) == nil, want)
		}
	}
}

func TestPatterns(t *testing.T) {
	for c, want := range map[[2]string]bool{
		{"*", ""}: true, {"a*c", "a/b/c"}: true, {"a*c", "acb"}: false, {"?", ""}: false, {"*ab", "aab"}: true,
		{"[a-c]x", "bx"}: true, {"[!a-c]x", "bx"}: false, {"[a", "[a"}: true,
		{strings.Repeat("*a", 500) + "b", strings.Repeat("a", 1000)}: false, // backtracking would never end
	} {
		equal(t, fmt.Sprintf("%.20q", c), rtps.MatchPattern(c[0], c[1]), want)
	}
}

// broken returns the rules that a list says are broken, with their settings.
func broken(list []rtps.Inconsistency) string {
	var names []string
	for _, i := range list {
		names = append(names, i.Rule+" "+i.Setting[strings.Index(i.Setting, ".")+1:])
	}
	return strings.Join(names, ", ")
}

func TestD1D3DeadlineRangeAndSeparation(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for c, want := range map[[2]time.Duration]string{
		{1, 0}: "", {year, 0}: "", {rtps.Infinite, year}: "", {0, 0}: "D1 period", {year + 1, 0}: "D1 period",
		{time.Second, time.Second}: "", {time.Second - 1, time.Second}: "D3 period",
	} {
		q := rtps.DefaultReaderQoS()
		q.Deadline, q.MinimumSeparation = c[0], c[1]
		equal(t, fmt.Sprint(c), broken(q.Check(true)), want)
	}
}

func TestD4AFilterThatMissesDeadlinesEarnsAWarning(t *testing.T) {
	for c, want := range map[[3]time.Duration]string{
		{2, 5, 3}: "", {2, 4, 3}: "D4 period", {2, 2, 0}: "", {rtps.Infinite, rtps.Infinite, 3}: "",
		{rtps.Infinite, 4, 3}: "", // they do not match at all
	} {
		writer, reader := rtps.DefaultWriterQoS(), rtps.DefaultReaderQoS()
		writer.Deadline, reader.Deadline, reader.MinimumSeparation = c[0], c[1], c[2]
		equal(t, fmt.Sprint(c), broken(rtps.CheckPair(writer, reader)), want)
	}
}

func TestR1R2LimitsAreInRangeAndAgree(t *testing.T) {
	for _, c := range []struct {
		depth, samples, instances, each int
		unkeyed                         bool
		want                            string
	}{
		{depth: 5},
		{samples: 100_000_000, instances: 1_000_000, each: 100},
		{samples: 100_000_001, want: "R1 max_samples"},
		{instances: 1_000_001, want: "R1 max_instances"},
		{each: -2, want: "R1 max_samples_per_instance"},
		{depth: 5, samples: 10, instances: 2, each: 5},
		{depth: 5, each: 4, want: "R2 max_samples_per_instance"},
		{depth: 5, samples: 4, want: "R2 max_samples"},
		{samples: 4, each: 5, want: "R2 max_samples"},
		{samples: 9, instances: 2, each: 5, want: "R2 max_samples"},
		{samples: 5, instances: 2, each: 5, unkeyed: true},
		{samples: 6, each: 5, unkeyed: true, want: "R2 max_samples"},
	} {
		q := rtps.DefaultWriterQoS()
		if q.History.Depth = c.depth; c.depth == 0 {
			q.History.Kind = rtps.KeepAll
		}
		q.ResourceLimits = rtps.ResourceLimits{MaxSamples: c.samples, MaxInstances: c.instances, MaxSamplesPerInstance: c.each}
		equal(t, fmt.Sprintf("%+v", c), broken(q.Check(!c.unkeyed)), c.want)
	}
}

func TestU5WriterDepthIsAtMostTheHistoryDepth(t *testing.T) {
	q := rtps.DefaultWriterQoS()
	q.WriterDepth = 2
	equal(t, "volatile", broken(q.Check(true)), "")
	q.Durability = rtps.TransientLocal
	equal(t, "above", broken(q.Check(true)), "U5 writer_depth")
	q.History.Depth = 2
	equal(t, "equal", broken(q.Check(true)), "")
}
