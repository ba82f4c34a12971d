package rtps

import "strings"

// ROSDiscoveryTopic is where each ROS 2 participant says which nodes it hosts.
const ROSDiscoveryTopic = "ros_discovery_info"

// Limits on a [ROSParticipant]. Parsing fails with [ErrLimit] beyond them.
const (
	MaxROSNodes = 1 << 10
	// MaxROSEndpoints bounds the readers and writers of all its nodes together.
	MaxROSEndpoints = 1 << 16
)

// A GID is a GUID, padded with zeros in Humble. See TestROSNodesInBothGIDSizes.
const (
	gidSize       = 16 // since Iron
	humbleGIDSize = 24
)

var errROSLayout = malformed("ros_discovery_info fits neither GID size")

// A ROSParticipant is a sample of [ROSDiscoveryTopic]. Each replaces the last.
type ROSParticipant struct {
	GUID  GUID
	Nodes []ROSNode
}

// A ROSNode is a ROS 2 node with its endpoints.
type ROSNode struct {
	Namespace, Name  string
	Readers, Writers []GUID
}

// FullName returns the name as ROS 2 tools show it, such as "/robot/recorder".
func (n ROSNode) FullName() string { return strings.TrimSuffix(n.Namespace, "/") + "/" + n.Name }

// ParseROSParticipant reads a payload of [ROSDiscoveryTopic]. Nothing in it
// marks the size of a GID, so it takes the size that uses up the payload.
func ParseROSParticipant(payload []byte) (ROSParticipant, error) {
	c, encoding := openPayload(payload)
	if encoding.form() != EncodingCDR {
		return ROSParticipant{}, errEncapsulation
	}
	err := errROSLayout
	for _, size := range [...]int{gidSize, humbleGIDSize} {
		r := rosReader{value: value{cursor: c}, gidSize: size}
		p := r.participant()
		if r.err != nil {
			err = r.err
		} else if !r.short && r.left() < 4 {
			return p, nil
		}
	}
	return ROSParticipant{}, err
}

type rosReader struct {
	value
	gidSize   int
	endpoints int
}

func (r *rosReader) participant() ROSParticipant {
	const smallestNode = 16
	p := ROSParticipant{GUID: r.gid()}
	for range r.count(smallestNode, MaxROSNodes, "nodes") {
		p.Nodes = append(p.Nodes, ROSNode{r.name(), r.name(), r.gids(), r.gids()})
	}
	return p
}

func (r *rosReader) gid() GUID {
	gid := r.sub(r.gidSize)
	return gid.guid()
}

func (r *rosReader) gids() []GUID {
	n := r.length(r.gidSize)
	if r.endpoints += n; n == 0 || !r.within(r.endpoints, MaxROSEndpoints, "endpoints") {
		return nil
	}
	list := make([]GUID, n)
	for i := range list {
		list[i] = r.gid()
	}
	return list
}

// Append appends a payload of [ROSDiscoveryTopic], with GIDs of 16 bytes.
func (p ROSParticipant) Append(b []byte) []byte {
	b = le.AppendUint32(appendGUID(appendEncapsulation(b, EncodingCDR), p.GUID), uint32(len(p.Nodes)))
	for _, n := range p.Nodes {
		b = appendText(appendText(b, n.Namespace), n.Name)
		for _, list := range [...][]GUID{n.Readers, n.Writers} {
			b = le.AppendUint32(b, uint32(len(list)))
			for _, g := range list {
				b = appendGUID(b, g)
			}
		}
	}
	return b
}

// ROSTopicName returns "/a/b" for the DDS topic "rt/a/b". It reports false for
// a topic that is not a ROS 2 topic, such as half of a service.
func ROSTopicName(dds string) (string, bool) {
	if !strings.HasPrefix(dds, "rt/") {
		return dds, false
	}
	return dds[len("rt"):], true
}

// DDSTopicName returns "rt/a/b" for the ROS 2 topic "/a/b". A name with no
// leading slash is a DDS name already, and comes back as it is.
func DDSTopicName(ros string) string {
	if strings.HasPrefix(ros, "/") {
		return "rt" + ros
	}
	return ros
}

// ROSTypeName returns "pkg/msg/T" for the DDS type "pkg::msg::dds_::T_". It
// reports false for a type that is not of ROS 2.
func ROSTypeName(dds string) (string, bool) {
	scope, name, ok := strings.Cut(dds, "::dds_::")
	if !ok || !strings.HasSuffix(name, "_") {
		return dds, false
	}
	return strings.ReplaceAll(scope, "::", "/") + "/" + strings.TrimSuffix(name, "_"), true
}

// IsROSInternal reports whether a DDS topic is part of the machinery of ROS 2:
// a service, an action, the log, parameter events or node discovery.
func IsROSInternal(dds string) bool {
	return dds == ROSDiscoveryTopic || dds == "rt/rosout" || dds == "rt/parameter_events" ||
		strings.HasPrefix(dds, "rq/") || strings.HasPrefix(dds, "rr/") ||
		strings.HasPrefix(dds, "rt/") && strings.Contains(dds, "/_action/")
}
