//go:build linux

package integration

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

// shapes is the topics of the peers of test/peers/shapes, in the order of their endpoints.
var shapes = []string{"Wide", "Named", "Changing", "Nested", "Unique", "Derived", "Aliased", "Sparse", "Listed", "Chosen", "Colored"}

const withShapes lab.Type = "shapes"

// keyReport is what the report says of a topic's key.
type keyReport struct {
	Key struct {
		Source  string
		Members []string
	}
	InstanceKeys map[string]string `json:"instance_keys"`
}

func keyReportOf(t *testing.T, ackd *lab.Daemon) keyReport {
	t.Helper()
	var r struct{ Topics []keyReport }
	if err := json.Unmarshal([]byte(ackd.Must("status", "--json")), &r); err != nil || len(r.Topics) != 1 {
		t.Fatalf("the report has %d topics: %v", len(r.Topics), err)
	}
	return r.Topics[0]
}

func awaitShapes(ackd *lab.Daemon, names []string, what string, condition func(lab.Topic) bool) {
	ackd.Await(what+" on each topic", func(r lab.Report) bool {
		return !slices.ContainsFunc(names, func(name string) bool { return !condition(r.Topic(name)) })
	})
}

// Sample n has the key n % 3. A role must be told which instance was disposed of, and
// a late joiner must get the last value of the other two. No key is configured.
func TestKeysOfEveryShape(t *testing.T) {
	runPairs(t, allPairs(currentVendors), func(t *testing.T, vendor pair) {
		l := newLab(t)
		writerPeer, readerPeer := vendor.writer.With(withShapes), vendor.reader.With(withShapes)
		lab.PeerBinary(t, writerPeer)
		lab.PeerBinary(t, readerPeer)
		// Fast DDS writes XCDR1 unless told, in which Cyclone DDS 0.10 reads only final types.
		names, options := shapes, []string(nil)
		if vendor.writer != vendor.reader {
			names = shapes[:len(shapes)-1]
		}
		if vendor.writer == lab.FastDDS3 && vendor.reader != lab.FastDDS3 {
			options = []string{"--xcdr2"}
		}
		robot := l.Host("robot")
		config := "topics:\n"
		for _, name := range names {
			config += fmt.Sprintf("  - {name: %s, durability: {kind: persistent, writer_depth: 1}}\n", name)
		}
		flags := []string{serveBrokered}
		for _, name := range names {
			flags = append(flags, "--require=logger@"+name)
		}
		ackd := robot.NewDaemon(flags...).Configure("%s", config).Start()

		writer := robot.Publisher(writerPeer, options...)
		writer.AwaitEvent(lab.Matched, len(names))
		writer.Write(12)
		writer.Flush()
		awaitShapes(ackd, names, "three instances", func(s lab.Topic) bool { return s.Accepted == 12 && s.Instances == 3 })
		ackd.Kill() // Fast DDS disposes by a digest, of which only the store now knows the key
		ackd.Start()
		writer.Dispose(1)
		writer.Flush()
		writer.Stop()
		ackd.Restart()

		logger := robot.Subscriber(readerPeer, asLogger, brokered)
		awaitShapes(ackd, names, "two values", func(s lab.Topic) bool { return s.Accepted == 13 && s.Stored == 2 })
		late := robot.Subscriber(readerPeer, latched)
		for i, name := range names {
			logger.Await(name+"'s disposal", func(es lab.Events) bool {
				return len(es.Reader(i).Of(lab.Disposed)) > 0 && len(es.Reader(i).Of(lab.Sample)) >= 12
			})
			if ids := slices.Compact(logger.Events().Reader(i).Of(lab.Disposed).IDs()); !slices.Equal(ids, lab.Numbers{1}) {
				t.Errorf("%s: the keys %v were disposed of, want 1", name, ids)
			}
			late.Await(name+"'s values", func(es lab.Events) bool { return len(es.Reader(i).Of(lab.Sample)) >= 2 })
			wantExactly(t, late.Samples().Reader(i), lab.Span(11, 12))
		}
		wantNone(t, "disposed of at the late joiner", late.Events().Of(lab.Disposed).IDs())
	})
}

// ignoreTypeRequests drops the requests that ackd sends to a host, until the returned
// function is called. Each begins its datagram with a HEARTBEAT of the request writer.
func ignoreTypeRequests(host *lab.Host) (answer func()) {
	host.Shell(`nft 'add table ip types; add chain ip types in { type filter hook input priority 0; };
		add rule ip types in meta l4proto udp @th,416,32 0x000300c3 drop'`)
	return func() { host.Shell("nft delete table ip types") }
}

const lastValues = "durability: {kind: persistent, writer_depth: 1}"

func TestSamplesGetTheirInstancesOnceTheTypeIsTold(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	answer := ignoreTypeRequests(robot)
	ackd := configured(desk, nil, lastValues)
	writer := publisher(robot, lab.Cyclone, "--keys=7", "--rate=0")
	writer.Write(91)
	writer.Dispose(0)
	writer.Flush()
	report := ackd.Await("a note", func(r lab.Report) bool { return r.Finding("type-unknown").Severity == "note" })
	if state := report.Topic(topic); state.Stored != 92 || !state.KeptWhole {
		t.Errorf("with no answer, %d samples are stored, and kept whole is %t", state.Stored, state.KeptWhole)
	}

	answer()
	ackd.AwaitTopic(topic, "six values", func(s lab.Topic) bool { return s.Stored == 6 && s.Instances == 6 && !s.KeptWhole })
	wantMention(t, ackd.Must("status"), `id, learnt from the writer's type "demo::Reading"`)
	writer.Stop()
	ackd.Restart()

	// The stored samples have no instance in the store, and must still be replaced.
	publishAndLeave(robot, lab.Cyclone, 2, "--keys=7", "--first=92")
	reader := desk.Subscriber(lab.Cyclone, latched)
	want := slices.Concat(lab.Span(87, 90), lab.Span(92, 93))
	reader.AwaitSamples(want)
	wantExactly(t, reader.Samples(), want)
}

func TestOneInstanceIsOneWhicheverVendorWroteIt(t *testing.T) {
	each(t, []lab.Type{lab.Wide, lab.Long}, func(t *testing.T, shape lab.Type) {
		robot := newLab(t).Host("robot")
		cyclone, fast := lab.Cyclone0105.With(shape), lab.FastDDS3.With(shape)
		lab.PeerBinary(t, cyclone)
		lab.PeerBinary(t, fast)
		ackd := configured(robot, nil, lastValues)
		publishAndLeave(robot, cyclone, 6, "--keys=3")
		writer := publisher(robot, fast, eager, "--keys=3", "--first=7")
		writer.Write(2)
		writer.Dispose(1)
		writer.Flush()
		writer.Stop()
		ackd.AwaitTopic(topic, "two values", func(s lab.Topic) bool { return s.Accepted == 9 && s.Stored == 2 })
		reader := robot.Subscriber(cyclone, latched)
		reader.AwaitSamples(lab.Numbers{6, 8})
		wantExactly(t, reader.Samples(), lab.Numbers{6, 8})
	})
}

func TestConfiguredKeyStandsOverTheLearntOne(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := configured(robot, nil, lastValues, "leading_members: [uint32, key uint32]") // n, which never repeats
	publishAndLeave(robot, lab.Cyclone, 10, "--keys=2")
	ackd.AwaitTopic(topic, "ten instances", func(s lab.Topic) bool { return s.Instances == 10 })
	if key := keyReportOf(t, ackd).Key; key.Source != "configuration" {
		t.Errorf("the key is %+v", key)
	}
}

func TestLimitsAndDeadlinesGoByLearntInstances(t *testing.T) {
	each(t, currentVendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		peer := vendor.With(lab.Long)
		lab.PeerBinary(t, peer)
		ackd := configured(robot, forLogger, "deadline: 1s", "resource_limits: {max_samples_per_instance: 2, when_full: drop_oldest}")
		writer := publisher(robot, peer, eager, "--keys=3")
		ackd.Await("the type", func(lab.Report) bool { return keyReportOf(t, ackd).Key.Source == "type" })
		writer.Write(12)
		report := ackd.Await("three late instances", func(r lab.Report) bool {
			return r.Topic(topic).Accepted == 12 && len(r.Topic(topic).LateInstances) == 3
		})
		wantMention(t, report.Finding("deadline-missed").Message, `id=0 site="north"`, `id=2 site="north"`)
		for _, key := range keyReportOf(t, ackd).InstanceKeys {
			if !strings.HasPrefix(key, "id=") {
				t.Errorf("a late instance has the key %q", key)
			}
		}
		wantDelivered(t, ackd, robot.Subscriber(peer, asLogger, brokered), brokeredPath, lab.Span(7, 12))
	})
}

// Each vendor matches its own endpoints by structure. Across the two, only ackd joins them.
func TestReaderWithAnotherNameForTheTypeIsServed(t *testing.T) {
	runPairs(t, allPairs(currentVendors), func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		renamed := vendor.reader.With(lab.Renamed)
		lab.PeerBinary(t, renamed)
		ackd := robot.Daemon(requireLogger)
		writer := publisher(robot, vendor.writer, eager)
		writer.Write(10)
		reader := robot.Subscriber(renamed, asLogger)
		wantDelivered(t, ackd, reader, directPath, lab.Span(1, 10))
		want := brokeredPath
		if vendor.writer == vendor.reader {
			want = directPath
			writer.Meet(reader)
		}
		writer.Write(10)
		ackd.AwaitTopic(topic, "all samples", func(s lab.Topic) bool { return s.Accepted == 20 })
		state := wantDelivered(t, ackd, reader, want, lab.Span(1, 20))
		if got := state.Role("logger").Members[0].Path; got != string(want) {
			t.Errorf("the reader is %s, want %s", got, want)
		}
		if finding := ackd.Status().Finding("incompatible-qos"); finding.Kind != "" {
			t.Error(finding.Message)
		}
	})
}

// Fast DDS 3 matches neither way round. In XCDR1, a reader can ignore a member at the
// end, and cannot do without one. The writer is gone, so only the types can tell.
func TestAcknowledgmentCountsIfTheReaderCanDecode(t *testing.T) {
	plain, grown := lab.FastDDS3.With(lab.Plain), lab.FastDDS3.With(lab.Grown)
	runPairs(t, []pair{{grown, plain}, {plain, grown}}, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		lab.PeerBinary(t, plain)
		lab.PeerBinary(t, grown)
		ackd := robot.Daemon(forLogger...)
		writer := publisher(robot, vendor.writer, eager)
		ackd.Await("the type", func(lab.Report) bool { return keyReportOf(t, ackd).Key.Source == "type" })
		writer.Write(10)
		writer.Flush()
		writer.Stop()
		ackd.Restart()
		reader := robot.Subscriber(vendor.reader, asLogger, brokered)
		if vendor.reader == plain {
			if state := wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 10)); state.TotalLost() > 0 {
				t.Errorf("samples that the reader got are counted as %v", state.Lost)
			}
			return
		}
		ackd.Await("the member that differs", func(r lab.Report) bool {
			return strings.Contains(r.Finding("type-mismatch").Message, "member added: only the reader has it")
		})
		wantStillHeld(t, ackd, 10)
		wantNone(t, "decoded after all", reader.Got())
	})
}
