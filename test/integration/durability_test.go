//go:build linux

package integration

import (
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const (
	persistent = "--durability=persistent"
	latched    = "--durability=transient-local"

	// keyLayout spells out the key of the peers' usual type.
	keyLayout = "leading_members: [key uint32]"
)

// configured starts a daemon with settings for the topic, each a line of YAML.
func configured(host *lab.Host, flags []string, settings ...string) *lab.Daemon {
	text := "topics:\n  - name: " + topic + "\n"
	for _, setting := range settings {
		text += "    " + setting + "\n"
	}
	return host.NewDaemon(flags...).Configure("%s", text).Start()
}

func TestLatePersistentReaderGetsTheLastValueOfEachKey(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := configured(robot, nil)
	qos := []string{persistent, "--history=1", "--keys=3", "--rate=20"}
	publishAndLeave(robot, lab.Cyclone, 12, qos...)
	ackd.Restart()
	publisher(robot, lab.Cyclone, qos...)

	for range 2 { // one late joiner does not use the values up
		reader := desk.Subscriber(lab.Cyclone, persistent)
		reader.AwaitSamples(lab.Span(10, 12))
		wantExactly(t, reader.Samples(), lab.Span(10, 12))
	}
}

func TestKeysThatCannotBeToldApartAreKeptWhole(t *testing.T) {
	robot := newLab(t).Host("robot")
	ignoreTypeRequests(robot)
	ackd := robot.Daemon() // with no topic named, it serves each that asks
	publishAndLeave(robot, lab.Cyclone, 12, persistent, "--history=4", "--keys=2", "--rate=20")
	reader := robot.Subscriber(lab.Cyclone, persistent)
	reader.AwaitSamples(lab.Span(1, 12))
	if !ackd.Status().Topic(topic).KeptWhole {
		t.Error("the report does not say that the topic is kept whole")
	}
}

func TestLatchedTopicOutlivesItsWriterWhenConfiguredTo(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := robot.NewDaemon().Configure("topics: [{name: /map, durability: {kind: persistent, writer_depth: 2}}]").Start()
		qos := []string{"--topic=rt/map", "--unkeyed", latched}
		publishAndLeave(robot, vendor.writer, 5, qos...)
		ackd.Restart()
		reader := robot.Subscriber(vendor.reader, qos...)
		reader.AwaitSamples(lab.Span(4, 5))
		wantExactly(t, reader.Samples(), lab.Span(4, 5))
	})
}

func TestDisposedInstanceIsForgottenAfterTheCleanupDelay(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		ackd := configured(robot, nil, keyLayout, "durability: {kind: transient, writer_depth: 1, service_cleanup_delay: 1s}")
		writer := publisher(robot, vendor, latched, "--keys=2", eager)
		writer.Write(4)
		writer.Dispose(1)
		writer.Flush()
		writer.Stop()
		ackd.AwaitTopic(topic, "one value", func(s lab.Topic) bool { return s.Accepted == 5 && s.Stored == 1 })

		reader := robot.Subscriber(lab.Cyclone, latched)
		reader.AwaitSamples(lab.Numbers{4})
		wantExactly(t, reader.Samples(), lab.Numbers{4})
	})
}

func TestSamplesPastTheirLifespanAreCountedAndNotDelivered(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(forLogger...)
		publishAndLeave(robot, vendor.writer, 10, "--lifespan", millis(3*time.Second))
		publishAndLeave(robot, vendor.writer, 10, "--first=11")
		ackd.AwaitLost(topic, "expired", 10)
		wantDelivered(t, ackd, robot.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, lab.Span(11, 20))
	})
}

// endInstances writes three keys, disposes of one, and unregisters another.
func endInstances(writer *lab.Publisher) {
	writer.Write(6)
	writer.Dispose(1)
	writer.Unregister(2)
	writer.Flush()
}

func wantEndedInstances(t *testing.T, reader *lab.Subscriber) {
	t.Helper()
	reader.AwaitSamples(lab.Span(1, 6))
	if disposed, unregistered := reader.AwaitEvent(lab.Disposed, 1), reader.AwaitEvent(lab.Unregistered, 1); disposed.ID != 1 || unregistered.ID != 2 {
		t.Errorf("key %d was disposed of and key %d unregistered, want 1 and 2", disposed.ID, unregistered.ID)
	}
}

func TestDisposalsAndUnregistersAreHeldLikeSamples(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		// Each spells a key in a way that the other may misread, and only Cyclone DDS tells its type.
		ackd := robot.Daemon(forLogger...)
		endInstances(publisher(robot, vendor.writer, "--keys=3", eager))
		ackd.AwaitHeld(topic, 8)
		wantEndedInstances(t, robot.Subscriber(vendor.reader, asLogger, brokered))
		ackd.AwaitEmpty(topic)
	})
}

func TestRedeliveryKeepsToTheWritersPartitions(t *testing.T) {
	each(t, []string{"plant/north", "plant/*"}, func(t *testing.T, partition string) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			robot := newLab(t).Host("robot")
			ackd := robot.Daemon(requireLogger)
			publishAndLeave(robot, vendor.writer, 10, "--partition", partition)
			outsider := robot.Subscriber(vendor.reader, asLogger, "--partition=office")
			wantStillHeld(t, ackd, 10)
			wantDelivered(t, ackd, robot.Subscriber(vendor.reader, asLogger, "--partition=plant/north"), brokeredPath, lab.Span(1, 10))
			wantNone(t, "leaked to another partition", outsider.Got())
		})
	})
}

// A transient-local reader does not match a volatile writer. ackd joins the two only for a role.
func TestStrongerDurabilityConnectsOnlyARole(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(requireLogger)
		bystander := robot.Subscriber(vendor.reader, latched)
		publisher(robot, vendor.writer).Write(20)
		wantDelivered(t, ackd, robot.Subscriber(vendor.reader, latched, asLogger), brokeredPath, lab.Span(1, 20))
		wantNone(t, "sent to a reader with no role", bystander.Got())
	})
}
