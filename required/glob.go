package required

import (
	"strings"

	"ackd/rtps"
)

type fitness int

const (
	noFit fitness = iota
	globFit
	exactFit
)

// MatchTopic reports whether a glob fits a topic, by its name on the wire or its
// ROS 2 name. ROS 2 services, actions and bookkeeping fit only their exact name:
// an old request or goal would harm a node that has restarted.
func MatchTopic(pattern, topic string) bool { return fit(pattern, topic) != noFit }

func fit(pattern, topic string) fitness {
	ros := rosName(topic)
	switch {
	case pattern == topic || pattern == ros:
		return exactFit
	case rtps.IsROSInternal(topic):
		return noFit
	case rtps.MatchPattern(pattern, topic) || rtps.MatchPattern(pattern, ros):
		return globFit
	}
	return noFit
}

// rosName returns the ROS 2 name of a topic or a service, or else its DDS name.
func rosName(topic string) string {
	for _, form := range [...]struct{ prefix, suffix string }{{"rq/", "Request"}, {"rr/", "Reply"}} {
		if name, ok := strings.CutPrefix(topic, form.prefix); ok {
			return "/" + strings.TrimSuffix(name, form.suffix)
		}
	}
	name, _ := rtps.ROSTopicName(topic)
	return name
}
