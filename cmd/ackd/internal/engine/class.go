package engine

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/rtps/xtypes"
	"ackd/transport"
)

// classKind is the first part of the key of a class's record.
const classKind = "class/"

// class is all that decides which readers a writer matches. It is stored, so that
// its samples can be offered after the writer is gone, and so that a reader is
// there before the next such writer starts.
type class struct {
	name required.Class
	// writer stands for any writer of the class. Its GUID says only whether it is keyed.
	writer  rtps.EndpointData
	release uint8 // of their stack: see [rtps.ParticipantData]
	relay   bool  // its writers are daemons
	// superseded says that the topic's latest writers were all of other classes.
	superseded bool
}

type classRecord struct {
	Vendor rtps.VendorID `json:"vendor"`
	Relay  bool          `json:"relay,omitempty"`
	// Superseded is no part of the class's name.
	Superseded bool `json:"superseded,omitempty"`
	// Announcement is the writer as SEDP would carry it.
	Announcement []byte             `json:"announcement"`
	Type         xtypes.Information `json:"type,omitzero"`
	Release      uint8              `json:"release,omitempty"`
}

// classOf keeps the policies of a writer that matter to a reader, and names the class
// by their digest.
func classOf(remote *transport.Remote) *class {
	writer := remote.Data
	q, from := rtps.DefaultWriterQoS(), writer.QoS
	q.Reliability, q.Durability, q.Deadline, q.LatencyBudget = from.Reliability, from.Durability, from.Deadline, from.LatencyBudget
	q.Liveliness, q.Ownership, q.DestinationOrder, q.Presentation = from.Liveliness, from.Ownership, from.DestinationOrder, from.Presentation
	q.Partitions = slices.Compact(slices.Sorted(slices.Values(from.Partitions)))
	if q.Ownership == rtps.Exclusive {
		q.OwnershipStrength = from.OwnershipStrength
	}
	if len(from.Representations) > 0 && from.Representations[0] != rtps.XCDR1 {
		q.Representations = from.Representations[:1]
	}
	c := &class{relay: isDaemon(remote.Peer), release: remote.Peer.Data.Release, writer: rtps.EndpointData{
		GUID:   rtps.GUID{Entity: rtps.WriterID(1, writer.GUID.Entity.Keyed())},
		Vendor: writer.Vendor, Topic: writer.Topic, Type: writer.Type, QoS: q, UserData: typeHashOf(writer),
		TypeInformation: writer.TypeInformation,
	}}
	c.name = required.Class(digest(c.record().Value))
	return c
}

// dialect says how the class's writers serialize and hash keys.
func (c *class) dialect() xtypes.Dialect {
	return (&rtps.ParticipantData{Vendor: c.writer.Vendor, Release: c.release}).Dialect()
}

// typeHashKey is where ROS 2 puts the hash of an endpoint's type, in its USER_DATA.
const typeHashKey = "typehash"

// typeHashOf keeps the one part of an endpoint's USER_DATA that ROS 2 looks for.
func typeHashOf(e rtps.EndpointData) rtps.UserData {
	if hash := e.UserData.Get(typeHashKey); hash != "" && len(hash) < 256 {
		return rtps.UserData(typeHashKey + "=" + hash + ";")
	}
	return nil
}

func digest(b []byte) string {
	sum := sha256.Sum256(b)
	return hex.EncodeToString(sum[:12])
}

func (c *class) record() store.Record {
	value, _ := json.Marshal(classRecord{c.writer.Vendor, c.relay, c.superseded, c.writer.Append(nil), c.writer.TypeInformation, c.release}) // it always marshals
	return store.Record{Key: store.Key(classKind + c.name), Value: value}
}

func (e *Engine) applyClass(r store.Record) error {
	name, ok := strings.CutPrefix(string(r.Key), classKind)
	if !ok || r.Value == nil {
		return nil
	}
	var saved classRecord
	if err := json.Unmarshal(r.Value, &saved); err != nil {
		return fmt.Errorf("record %s: %w", r.Key, err)
	}
	writer, err := rtps.ParseEndpointData(saved.Announcement, saved.Vendor)
	if err != nil {
		return fmt.Errorf("record %s: %w", r.Key, err)
	}
	writer.TypeInformation = saved.Type
	if t := e.topic(writer.Topic); t.class(required.Class(name)) == nil {
		t.classes = append(t.classes, &class{name: required.Class(name), writer: writer, release: saved.Release, relay: saved.Relay, superseded: saved.Superseded})
		t.due = e.started
	}
	return nil
}

// speaksForWriter reports whether a local writer of this class would affect readers
// just by being there: as the owner of an instance (DDS 1.4, 2.2.3.9), or as a sign
// that the publisher lives (2.2.3.11). It is then offered only while the class is in
// use.
func (c *class) speaksForWriter() bool {
	return c.writer.QoS.Ownership == rtps.Exclusive || c.writer.QoS.Liveliness.Lease != rtps.Infinite
}
