package engine

import (
	"fmt"
	"slices"
	"time"

	"ackd/rtps"
)

// This file decides what the daemon's writers announce.
//
// Outside ROS 2 they are reliable and persistent, which suits any reader. But ROS 2's
// tools choose their QoS from a topic's publishers: "ros2 topic echo", rosbag2 and
// BEST_AVAILABLE ask for RELIABLE or TRANSIENT_LOCAL only if every publisher offers
// exactly that, and rosbag2 cannot play a topic that it saw offered as PERSISTENT. So
// there the daemon offers in public what the publishers do, and more only to the
// process of a reader that needs it. See TestROSToolsChooseAsWithoutTheDaemon.

// profile is the policies that ROS 2's tools copy from a topic's publishers.
type profile struct {
	reliability rtps.ReliabilityKind
	durability  rtps.DurabilityKind
}

// latchedProfile is the most that ROS 2 can ask for.
var latchedProfile = profile{rtps.Reliable, rtps.TransientLocal}

func profileOf(q rtps.QoS) profile { return profile{q.Reliability, q.Durability} }

func (p profile) on(offer rtps.EndpointData) rtps.EndpointData {
	offer.QoS.Reliability, offer.QoS.Durability = p.reliability, p.durability
	return offer
}

func (t *topic) isROS() bool {
	_, ok := rtps.ROSTopicName(t.name)
	return ok
}

// offerOf returns the strongest writer by which a class's samples can be delivered.
func (t *topic) offerOf(c *class) rtps.EndpointData {
	offer, policy := c.writer, t.held.Policy()
	offer.Vendor = rtps.VendorUnknown
	q := &offer.QoS
	q.Reliability, q.Durability, q.History = rtps.Reliable, rtps.Persistent, rtps.History{Kind: rtps.KeepAll}
	if policy.Order.BySource {
		q.DestinationOrder = rtps.BySourceTimestamp
	}
	if policy.WriterRole != "" {
		offer.UserData = fmt.Appendf(slices.Clone(offer.UserData), "role=%s;", policy.WriterRole)
	}
	if extra := t.engine.config.ServePartitions; len(extra) > 0 {
		if len(q.Partitions) == 0 {
			q.Partitions = []string{""}
		}
		q.Partitions = slices.Compact(slices.Sorted(slices.Values(slices.Concat(q.Partitions, extra))))
	}
	return offer
}

// publishersProfile returns the weakest of what the publishers offer, or if there is
// none, of what the last ones did. It notes in the store which those are.
func (t *topic) publishersProfile(now time.Time) profile {
	var current []*class
	for _, pub := range t.publications {
		if !isDaemon(pub.remote.Peer) || pub.writer != nil {
			current = append(current, pub.class)
		}
	}
	// Publishers that stop together leave one by one, and the last must not stand for all.
	const together = 500 * time.Millisecond
	for _, pub := range t.departed {
		if until := pub.left.Add(together); len(current) > 0 && now.Before(until) {
			current = append(current, pub.class)
			t.reconcileAt(until)
		}
	}
	if len(current) == 0 {
		current = slices.DeleteFunc(slices.Clone(t.classes), func(c *class) bool { return c.superseded })
	}
	if len(current) == 0 {
		current = t.classes
	}
	for _, c := range t.classes {
		if superseded := !slices.ContainsFunc(current, func(other *class) bool { return other.name == c.name }); superseded != c.superseded {
			c.superseded = superseded
			t.engine.ledger.Put(c.record())
		}
	}
	weakest := profile{rtps.Reliable, rtps.Persistent}
	for _, c := range current {
		p := profileOf(c.writer.QoS)
		weakest = profile{min(weakest.reliability, p.reliability), min(weakest.durability, p.durability)}
	}
	return weakest
}

// readersProfile returns an offer that is enough for every reader that is served, and
// that ROS 2 knows unless one of them asks for more.
func (t *topic) readersProfile() profile {
	enough := latchedProfile
	for _, sub := range t.subscriptions {
		if sub.servable() {
			enough.durability = max(enough.durability, sub.remote.Data.QoS.Durability)
		}
	}
	return enough
}

// servable reports whether a reader is reliable, and has a required role or asks for a
// durable topic's past. Any other gets nothing.
func (s *subscription) servable() bool {
	return s.reliable() && (len(s.requiredRoles()) > 0 || s.durable() && s.topic.held.Policy().Durability.Kind != rtps.Volatile)
}
