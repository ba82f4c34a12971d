package report

import (
	"strings"

	"ackd/rtps"
)

// ReliableAdvice says how to make a reader of a topic reliable.
func ReliableAdvice(topic string) string {
	name, ok := rtps.ROSTopicName(topic)
	if !ok {
		return "make the reader RELIABLE"
	}
	return "make the subscription reliable: give create_subscription a depth, such as 10, in place of the sensor data profile. " +
		"A node that allows QoS overrides takes --ros-args -p qos_overrides." + name + ".subscription.reliability:=reliable"
}

// IsNode reports whether a role is a ROS 2 node, which needs no USER_DATA.
func IsNode(role string) bool { return strings.HasPrefix(role, "/") }

// NodeAdvice is for a required node of which no reliable subscription was seen.
const NodeAdvice = "start the node, and see that its name is as 'ros2 node list' gives it, and that its subscription is reliable"

// Advice that both replay and the daemon give.
const (
	TypeAdvice     = "build both from one definition of the type"
	DeadlineAdvice = "find what stalls the publisher, or lengthen the deadline period on both sides"
)
