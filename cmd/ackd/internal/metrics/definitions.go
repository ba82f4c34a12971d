package metrics

import "github.com/prometheus/client_golang/prometheus"

// A metric is one name that ackd exports.
type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("ackd_"+name, help, labels, nil)
}

func gauge(name, help string, labels ...string) metric {
	return metric{describe(name, help, labels...), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) metric {
	return metric{describe(name+"_total", help, labels...), prometheus.CounterValue}
}

// Of the daemon.
var (
	info         = gauge("info", "The daemon's version and domain. Always 1.", "version", "domain")
	ready        = gauge("ready", "Whether the daemon can take samples.")
	room         = gauge("store_free_bytes", "How much more the store can take.")
	participants = gauge("participants", "DDS participants that the daemon knows.")
	syncDuration = describe("store_sync_duration_seconds", "Time to sync a batch of samples to the store.")
	findings     = gauge("findings", "Findings in the report.", "kind", "severity")
)

// Of the traffic.
var (
	packets     = counter("packets", "RTPS packets read.")
	malformed   = counter("malformed_packets", "Packets that could not be decoded.")
	submessages = counter("submessages", "RTPS submessages read.", "kind")
	refused     = counter("refused", "What was refused past a limit on what peers can grow.", "limit")

	tapInfo           = gauge("tap_info", "How the daemon sees the traffic of others. Always 1.", "path")
	tapDropped        = counter("tap_dropped_events", "Events lost between the kernel and the daemon.")
	kernelPackets     = counter("kernel_packets", "RTPS packets that the kernel counted.", "interface", "direction")
	kernelBytes       = counter("kernel_bytes", "Bytes of RTPS that the kernel counted.", "interface", "direction")
	kernelSubmessages = counter("kernel_submessages", "Submessages that the kernel counted.", "interface", "direction", "kind")
)

// Of a topic.
var (
	topicInfo       = gauge("topic_info", "A topic's ROS 2 name and policies. Always 1.", "topic", "ros_topic", "durability", "when_full")
	accepted        = counter("topic_accepted_samples", "Samples synced to the store.", "topic")
	lost            = counter("topic_lost_samples", "Samples given up. Those that are unverified show no sign of loss.", "topic", "reason")
	rejected        = counter("topic_rejected_samples", "Samples refused without acknowledgment.", "topic", "limit")
	deadlinesMissed = counter("topic_missed_deadlines", "Deadline periods in which an instance had no sample.", "topic")
	stored          = gauge("topic_stored_samples", "Samples in the store.", "topic")
	storedBytes     = gauge("topic_stored_bytes", "Size of the samples in the store.", "topic")
	held            = gauge("topic_held_samples", "Stored samples that are owed to a role.", "topic")
	heldBytes       = gauge("topic_held_bytes", "Size of the samples that are owed to a role.", "topic")
	kept            = gauge("topic_kept_samples", "Samples that were given up without proof, and are still on disk.", "topic")
	keptBytes       = gauge("topic_kept_bytes", "Size of the kept samples.", "topic")
	recovered       = counter("topic_recovered_samples", "Kept samples that were made owed again.", "topic")
	oldestAge       = gauge("topic_oldest_held_age_seconds", "Age of the oldest sample that is owed to a role.", "topic")
	budget          = gauge("topic_budget_bytes", "The topic's max_bytes.", "topic")
	fill            = gauge("topic_fill_ratio", "Used share of the topic's tightest limit.", "topic")
	fullIn          = gauge("topic_time_to_full_seconds", "Time until the topic is full. Absent unless it is filling.", "topic")
	blocked         = gauge("topic_blocked", "Whether a limit is stalling the topic's writers.", "topic")
	standby         = gauge("topic_standby", "Whether another daemon of a shared store delivers the topic.", "topic")
)

// Of a role on a topic.
var (
	quorum        = gauge("role_quorum", "Members that must get each sample.", "topic", "role")
	present       = gauge("role_members", "Members that are live.", "topic", "role")
	roleHeld      = gauge("role_held_samples", "Samples owed to the role.", "topic", "role")
	roleHeldBytes = gauge("role_held_bytes", "Size of the samples owed to the role.", "topic", "role")
	roleOldestAge = gauge("role_oldest_held_age_seconds", "Age of the oldest sample owed to the role.", "topic", "role")
)
