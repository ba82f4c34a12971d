package ack_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"slices"

	"ackd/ack"
	"ackd/capture"
	"ackd/required"
)

// track returns a Tracker that has seen a capture.
func track(path string) (*ack.Tracker, error) {
	frames, err := capture.Open(path)
	if err != nil {
		return nil, err
	}
	defer frames.Close()
	var decoder capture.Decoder
	for tracker := ack.NewTracker(); ; {
		frame, err := frames.Next()
		if errors.Is(err, io.EOF) {
			return tracker, nil
		} else if err != nil {
			return nil, err
		}
		if frame.Dropped > 0 {
			tracker.Dropped(frame.Time)
		}
		if d := decoder.Decode(frame); d != nil {
			tracker.Observe(&ack.Packet{
				Time: d.Time, Frame: d.Frame, Source: d.Source, Destination: d.Destination, Payload: d.Payload, Length: d.Length,
			})
		}
	}
}

// Track a capture, and print what each reader has.
func Example() {
	tracker, err := track("../test/captures/testdata/late-fastdds-cyclone.pcap.gz")
	if err != nil {
		log.Fatal(err)
	}
	for _, w := range tracker.Writers() {
		all := ack.Range{First: 1, Last: w.Last}
		for _, pair := range w.Pairs {
			v := pair.Verdict(all)
			fmt.Printf("%s, %s: received %v, uncertain %v, missing %v\n", w.Topic, pair.Reader.UserData,
				v.Received, v.Uncertain, ack.SetOf(all).Minus(v.Received).Minus(v.Uncertain))
		}
	}
	// Output:
	// readings, role=logger: received 1-150, uncertain none, missing none
	// readings, role=audit: received none, uncertain 78-150, missing 1-77
}

// An integration test captures its system's traffic, and asserts that a role is
// proven to have everything. Where this prints an error, the test would fail.
func Example_integrationTest() {
	gotEverything := func(tracker *ack.Tracker, role, topic string) error {
		verdict := fmt.Errorf("nothing was written on %s", topic)
		for _, w := range tracker.Writers() {
			if w.Topic != topic || w.Last == 0 {
				continue
			}
			all := ack.Range{First: 1, Last: w.Last}
			lacks := ack.SetOf(all)
			for _, pair := range w.Pairs {
				who := required.IdentityOf(pair.Reader.Participant.ParticipantData, pair.Reader.EndpointData, "")
				if slices.Contains(who.Claims, role) {
					lacks.RemoveSet(pair.Verdict(all).Received)
				}
			}
			if !lacks.Empty() {
				return fmt.Errorf("%s is not proven to have %v of %s", role, lacks, topic)
			}
			verdict = nil
		}
		return verdict
	}

	tracker, err := track("../test/captures/testdata/rejoin-cyclone-cyclone.pcap.gz")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(gotEverything(tracker, "audit", "readings"))
	fmt.Println(gotEverything(tracker, "logger", "readings"))
	// Output:
	// <nil>
	// logger is not proven to have 4-106 of readings
}
