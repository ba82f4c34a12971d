// Fast DDS 2.x under the names of 3.x, and the types written out for Fast CDR 1.x, since Debian 12 has no fastddsgen.
#include <fastcdr/Cdr.h>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>
#include <fastdds/rtps/transport/UDPv6TransportDescriptor.h>
#include <fastdds/rtps/transport/shared_mem/SharedMemTransportDescriptor.h>

using eprosima::fastcdr::Cdr;
using eprosima::fastcdr::FastBuffer;
using eprosima::fastrtps::Duration_t;
using eprosima::fastrtps::Time_t;
namespace rtps = eprosima::fastrtps::rtps;
constexpr auto RETCODE_OK = ReturnCode_t::RETCODE_OK, RETCODE_TIMEOUT = ReturnCode_t::RETCODE_TIMEOUT;

static int code_of(ReturnCode_t result) { return result(); }
static Duration_t &heartbeat_period(DataWriterQos &qos) { return qos.reliable_writer_qos().times.heartbeatPeriod; }

// Two numbers, the string's length, its characters and its terminator.
static size_t encoded_size(const Reading &r) { return 12 + r.text.size() + 1; }
static void encode(Cdr &cdr, const Reading &r) { cdr << r.id << r.n << r.text; }
static void decode(Cdr &cdr, Reading &r) { cdr >> r.id >> r.n >> r.text; }

// An upper bound, with room for lengths and padding.
static size_t encoded_size(const NodeInfo &i) {
  return 64 + i.space.size() + i.name.size() + 16 * (i.readers.size() + i.writers.size());
}
static void encode(Cdr &cdr, const NodeInfo &i) {
  cdr << i.participant << uint32_t(1) << i.space << i.name << i.readers << i.writers;
}
static void decode(Cdr &, NodeInfo &) {} // only ever written

template <class T> struct UnkeyedType : TopicDataType {
  explicit UnkeyedType(const char *name) {
    setName(name);
    m_typeSize = 256; // only the first allocation; payloads grow on demand
    m_isGetKeyDefined = false;
    auto_fill_type_object(false);
    auto_fill_type_information(false);
  }
  bool serialize(void *data, rtps::SerializedPayload_t *payload) override try {
    FastBuffer buffer(reinterpret_cast<char *>(payload->data), payload->max_size);
    Cdr cdr(buffer, Cdr::DEFAULT_ENDIAN, Cdr::DDS_CDR);
    encode(cdr.serialize_encapsulation(), *static_cast<T *>(data));
    payload->encapsulation = cdr.endianness() == Cdr::BIG_ENDIANNESS ? CDR_BE : CDR_LE;
    payload->length = cdr.getSerializedDataLength();
    return true;
  } catch (const eprosima::fastcdr::exception::Exception &) {
    return false;
  }
  bool deserialize(rtps::SerializedPayload_t *payload, void *data) override try {
    FastBuffer buffer(reinterpret_cast<char *>(payload->data), payload->length);
    Cdr cdr(buffer, Cdr::DEFAULT_ENDIAN, Cdr::DDS_CDR);
    decode(cdr.read_encapsulation(), *static_cast<T *>(data));
    return true;
  } catch (const eprosima::fastcdr::exception::Exception &) {
    return false;
  }
  std::function<uint32_t()> getSerializedSizeProvider(void *data) override {
    return [data] { return uint32_t(4 + encoded_size(*static_cast<T *>(data))); };
  }
  void *createData() override { return new T(); }
  void deleteData(void *data) override { delete static_cast<T *>(data); }
  bool getKey(void *, rtps::InstanceHandle_t *, bool) override { return false; }
};

struct KeyedReadingType : UnkeyedType<Reading> {
  KeyedReadingType() : UnkeyedType("demo::Reading") { m_isGetKeyDefined = true; }
  // The key fits in 16 bytes, so its hash is the big-endian id padded with zeros.
  bool getKey(void *data, rtps::InstanceHandle_t *handle, bool) override {
    uint32_t id = static_cast<Reading *>(data)->id;
    for (int i = 0; i < 16; i++) handle->value[i] = i < 4 ? id >> (24 - 8 * i) : 0;
    return true;
  }
};

template <class T> static Type<T> written_out(TopicDataType *support) {
  return {support, [](T value) -> std::shared_ptr<void> { return std::make_shared<T>(std::move(value)); },
          [](void *data) { return std::move(*static_cast<T *>(data)); }};
}

Type<Reading> keyed_type() { return written_out<Reading>(new KeyedReadingType()); }
static Type<Reading> unkeyed_type() { return written_out<Reading>(new UnkeyedType<Reading>("demo::Plain")); }
static Type<NodeInfo> node_type() {
  return written_out<NodeInfo>(new UnkeyedType<NodeInfo>("rmw_dds_common::msg::dds_::ParticipantEntitiesInfo_"));
}
