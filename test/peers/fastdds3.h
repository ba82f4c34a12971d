// What only Fast DDS 3.x needs, and the types of common.idl. As in ROS 2, those announce no TypeObject.
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>
#include <fastdds/rtps/transport/UDPv6TransportDescriptor.hpp>
#include <fastdds/rtps/transport/shared_mem/SharedMemTransportDescriptor.hpp>

#include "commonPubSubTypes.cxx"

namespace rtps = eprosima::fastdds::rtps;

static int code_of(ReturnCode_t result) { return result; }
static Duration_t &heartbeat_period(DataWriterQos &qos) { return qos.reliable_writer_qos().times.heartbeat_period; }

static Type<Reading> unkeyed_type() { return generated<demo::PlainPubSubType>(); }

static Type<NodeInfo> node_type() {
  using namespace rmw_dds_common::msg::dds_;
  auto pack = [](NodeInfo info) -> std::shared_ptr<void> {
    auto sample = std::make_shared<ParticipantEntitiesInfo_>();
    sample->gid().data(info.participant);
    NodeEntitiesInfo_ &node = sample->nodes().emplace_back();
    node.node_namespace(info.space);
    node.node_name(info.name);
    for (auto &id : info.readers) node.readers().emplace_back().data(id);
    for (auto &id : info.writers) node.writers().emplace_back().data(id);
    return sample;
  };
  return {new ParticipantEntitiesInfo_PubSubType(), pack, nullptr};
}
