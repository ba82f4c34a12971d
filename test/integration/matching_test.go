//go:build linux

package integration

import (
	"slices"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// everyPairing has 48 Cyclone writers meet 48 readers. It returns, for each
// writer, the readers that Cyclone matched with it.
func everyPairing(host *lab.Host) (writers, readers lab.Events, matched [][]lab.GUID) {
	const endpoints = 48
	pub, sub := host.Publisher(lab.Cyclone, "--every-qos"), host.Subscriber(lab.Cyclone, "--every-qos")
	pub.Await("a verdict on each pair", func(events lab.Events) bool {
		return len(events.Of(lab.Matched))+len(events.Of(lab.IncompatibleQoS)) == endpoints*endpoints
	})
	sub.AwaitEvent(lab.Ready, endpoints)
	pub.AwaitEvent(lab.Ready, endpoints)
	matched = make([][]lab.GUID, endpoints)
	for _, match := range pub.Events().Of(lab.Matched) {
		matched[match.Endpoint] = append(matched[match.Endpoint], match.GUID)
	}
	return pub.Events().Of(lab.Ready), sub.Events().Of(lab.Ready), matched
}

func TestVerdictOnEveryPairingAgreesWithCyclone(t *testing.T) {
	robot := newLab(t).Host("robot")
	writers, readers, matched := everyPairing(robot)
	report := robot.Daemon().Await("every pair", func(r lab.Report) bool {
		return !slices.ContainsFunc(writers, func(w lab.Event) bool { return len(r.Writer(w.GUID).Readers) < len(readers) })
	})
	for _, writer := range writers {
		for _, reader := range readers {
			verdict := report.Writer(writer.GUID).Reader(reader.GUID)
			if cyclone := slices.Contains(matched[writer.Endpoint], reader.GUID); cyclone == (verdict.State == "incompatible") {
				t.Fatalf("writer %d and reader %d: matched by Cyclone %t, and %q to ackd (%s)",
					writer.Endpoint, reader.Endpoint, cyclone, verdict.State, verdict.Reason)
			}
		}
	}
}

func TestOneMismatchAmongPublishersIsNamedAndBestEffortNeverCounts(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(requireLogger, requireAudit)
		good, bad := publisher(robot, vendor.writer), publisher(robot, vendor.writer, "--reliability=best-effort", "--first=101")
		reliable, casual := robot.Subscriber(vendor.reader, asLogger), robot.Subscriber(vendor.reader, asAudit, "--reliability=best-effort")
		good.Meet(reliable)
		good.Meet(casual)
		good.Write(10)
		casual.AwaitSamples(lab.Span(10, 10))

		report := ackd.Await("the mismatch, and the best-effort reader", func(r lab.Report) bool {
			return r.Writer(bad.GUID()).Reader(reliable.GUID()).State == "incompatible" &&
				r.Writer(good.GUID()).Reader(casual.GUID()).State == "best-effort" && r.Topic(topic).Role("logger").Held == 0
		})
		wantMention(t, report.Writer(bad.GUID()).Reader(reliable.GUID()).Reason, "reliab")
		if state := report.Writer(good.GUID()).Reader(reliable.GUID()).State; state == "incompatible" {
			t.Error("the pair that matches is called incompatible")
		}
		wantStillHeld(t, ackd, 10)
	})
}

func TestPausedPublisherMissesItsDeadlineAsCycloneSaysItDoes(t *testing.T) {
	const keys = 2
	deadline := "--deadline=" + millis(2*time.Second)
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		ackd := configured(robot, []string{requireAudit}, keyLayout)
		writer, reader := publisher(robot, vendor, deadline, "--keys=2", "--rate=20"), robot.Subscriber(lab.Cyclone, deadline)
		missed := func() (byCyclone int, byAckd lab.Topic) {
			for _, e := range reader.Events().Of(lab.DeadlineMissed) {
				byCyclone = e.Total
			}
			return byCyclone, ackd.Status().Topic(topic)
		}
		writer.Meet(reader)
		writer.Stream()
		writer.AwaitMore(60)
		if byCyclone, byAckd := missed(); byCyclone == 0 && byAckd.DeadlinesMissed > 0 {
			t.Errorf("ackd counts %d missed deadlines of a publisher that keeps them", byAckd.DeadlinesMissed)
		}

		writer.Pause()
		reader.Await("two missed periods", func(events lab.Events) bool {
			return slices.ContainsFunc(events.Of(lab.DeadlineMissed), func(e lab.Event) bool { return e.Total >= 2*keys })
		})
		writer.Stream()
		writer.AwaitMore(10)
		// A period may end between the two's looks at the clock.
		byCyclone, byAckd := missed()
		if n := byAckd.DeadlinesMissed; n < byCyclone-keys || n > byCyclone+keys || len(byAckd.LateInstances) != keys {
			t.Errorf("Cyclone counts %d missed deadlines, and ackd %d, of %v", byCyclone, n, byAckd.LateInstances)
		}
		wantMention(t, ackd.Log(), "deadline")
	})
}

func TestReaderThatAsksForADeadlineOrALeaseIsServed(t *testing.T) {
	const period = 2 * time.Second
	each(t, []string{"deadline", "liveliness"}, func(t *testing.T, policy string) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			robot := newLab(t).Host("robot")
			ackd := robot.Daemon(forLogger...)
			qos := "--" + policy + "=" + millis(period)
			writer := publisher(robot, vendor.writer, qos)
			writer.Write(10)
			reader := robot.Subscriber(vendor.reader, qos, asLogger, brokered)
			wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 10))

			time.Sleep(2 * period) // with no data to keep ackd's writer alive
			writer.Write(10)
			wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))
			if deaths := reader.Events().Of(lab.Liveliness).Where(func(e lab.Event) bool { return e.Current == 0 }); len(deaths) > 0 {
				t.Errorf("the reader took ackd's writer for dead:\n%v", deaths)
			}
		})
	})
}
