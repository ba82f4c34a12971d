package config

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Other programs' files look enough like ackd's to be given to it. These functions say
// what such a file is, or return "".

const insteadOfForeign = ", which ackd does not read: it learns each endpoint's QoS from the network, " +
	"and takes roles from --require, from its own YAML or from a Connext XML profile"

func foreignXML(root *element) string {
	mentions := func(word string) bool {
		return slices.ContainsFunc(root.children, func(e *element) bool { return e.attribute && strings.Contains(strings.ToLower(e.text), word) })
	}
	switch {
	case root.last("qos_library") != nil || root.last("persistence_service") != nil:
		return ""
	case slices.Contains([]string{"cyclonedds", "domain", "general", "discovery"}, root.name): // CYCLONEDDS_URI takes parts too
		return "a Cyclone DDS configuration"
	case root.name == "profiles" || root.last("profiles") != nil || root.last("library_settings") != nil || mentions("eprosima"):
		return "a Fast DDS profile file"
	}
	return ""
}

// foreignYAML knows the overrides of "ros2 bag", which map topics to policies, and
// the parameter files that carry a node's.
func foreignYAML(top *yaml.Node) string {
	if top.Kind != yaml.MappingNode {
		return ""
	}
	for pair := range slices.Chunk(top.Content, 2) {
		key, value := pair[0].Value, pair[1]
		switch {
		case fold(key) == "topics":
			return ""
		case hasKey(value, "qos_overrides"):
			return "a ROS 2 QoS override file"
		case hasKey(value, "ros__parameters"):
			return "a ROS 2 parameter file"
		case hasKey(value, "reliability") || strings.HasPrefix(key, "/") && hasKey(value, "history", "depth", "durability"):
			return "a ROS 2 QoS override file"
		}
	}
	return ""
}

// hasKey looks through nested mappings. It follows no alias, and so ends.
func hasKey(n *yaml.Node, keys ...string) bool {
	if n.Kind != yaml.MappingNode {
		return false
	}
	for pair := range slices.Chunk(n.Content, 2) {
		if name, _, _ := strings.Cut(pair[0].Value, "."); slices.Contains(keys, name) || hasKey(pair[1], keys...) {
			return true
		}
	}
	return false
}
