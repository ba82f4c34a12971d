package rtps_test

import (
	"errors"
	"testing"

	"ackd/rtps"
)

func rosSample(o order, gidSize int) []byte {
	gid := func(g rtps.GUID) fields { return fields{g, make([]byte, gidSize-16)} }
	// With its NUL, each node's name fills whole words.
	return o.payload(0, gid(self), 2, "/", "log", 1, gid(aReader), 0, "/robot", "planner", 0, 2, gid(aWriter), gid(guidA))
}

func TestROSNodesInBothGIDSizes(t *testing.T) {
	want := rtps.ROSParticipant{GUID: self, Nodes: []rtps.ROSNode{
		{Namespace: "/", Name: "log", Readers: []rtps.GUID{aReader}},
		{Namespace: "/robot", Name: "planner", Writers: []rtps.GUID{aWriter, guidA}},
	}}
	equal(t, "names", fields{want.Nodes[0].FullName(), want.Nodes[1].FullName()}, fields{"/log", "/robot/planner"})
	equal(t, "written", want.Append(nil), rosSample(little, 16))
	inBothOrders(t, func(t *testing.T, o order) {
		for _, size := range []int{16, 24} {
			payload := rosSample(o, size)
			got, err := rtps.ParseROSParticipant(payload)
			equal(t, "nodes", fields{got, err}, fields{want, nil})

			got, err = rtps.ParseROSParticipant(o.payload(0, self, make([]byte, size-16), 0))
			equal(t, "no nodes", fields{got, err}, fields{rtps.ROSParticipant{GUID: self}, nil})

			if got, err = rtps.ParseROSParticipant(payload[:len(payload)-4]); !errors.Is(err, rtps.ErrMalformed) {
				t.Errorf("a cut sample gave %+v, %v", got, err)
			}
		}
	})
}

func TestROSNodesAreLimited(t *testing.T) {
	crowd := rtps.ROSParticipant{GUID: self, Nodes: make([]rtps.ROSNode, rtps.MaxROSNodes+1)}
	if _, err := rtps.ParseROSParticipant(crowd.Append(nil)); !errors.Is(err, rtps.ErrLimit) {
		t.Error(err)
	}
}

func TestROSNames(t *testing.T) {
	both := func(name string, ok bool) fields { return fields{name, ok} }
	equal(t, "topic", both(rtps.ROSTopicName("rt/a/b")), fields{"/a/b", true})
	equal(t, "request", both(rtps.ROSTopicName("rq/aRequest")), fields{"rq/aRequest", false})
	equal(t, "type", both(rtps.ROSTypeName("std_msgs::msg::dds_::String_")), fields{"std_msgs/msg/String", true})
	equal(t, "other type", both(rtps.ROSTypeName("demo::Reading")), fields{"demo::Reading", false})
	equal(t, "DDS names", fields{rtps.DDSTopicName("/a/b"), rtps.DDSTopicName("a")}, fields{"rt/a/b", "a"})
	for topic, want := range map[string]bool{
		"rt/rosout": true, "rt/parameter_events": true, "ros_discovery_info": true, "rq/addRequest": true, "rr/addReply": true,
		"rt/dock/_action/feedback": true, "rt/chatter": false, "rt/robot/rosout": false, "readings": false,
	} {
		equal(t, topic, rtps.IsROSInternal(topic), want)
	}
}
