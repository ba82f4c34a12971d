// The types of reading.idl, written out for Fast CDR 1.x, since Debian has no fastddsgen.
#include <array>

#include <fastcdr/Cdr.h>
#include <fastdds/dds/topic/TopicDataType.hpp>

using namespace eprosima::fastdds::dds;
using eprosima::fastcdr::Cdr;
using eprosima::fastcdr::FastBuffer;
namespace rtps = eprosima::fastrtps::rtps;

struct Reading {
  uint32_t id, n;
  std::string text;

  // Two numbers, the string's length, its characters and its terminator.
  size_t size() const { return 12 + text.size() + 1; }
  void encode(Cdr &cdr) const { cdr << id << n << text; }
  void decode(Cdr &cdr) { cdr >> id >> n >> text; }
};

// A ParticipantEntitiesInfo with one node.
struct NodeInfo {
  using Gid = std::array<uint8_t, 16>;
  Gid participant;
  uint32_t nodes = 1;
  std::string space, name;
  std::vector<Gid> readers, writers;

  // An upper bound, with room for lengths and padding.
  size_t size() const { return 64 + space.size() + name.size() + 16 * (readers.size() + writers.size()); }
  void encode(Cdr &cdr) const { cdr << participant << nodes << space << name << readers << writers; }
  void decode(Cdr &cdr) { cdr >> participant >> nodes >> space >> name >> readers >> writers; }
};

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
    static_cast<T *>(data)->encode(cdr.serialize_encapsulation());
    payload->encapsulation = cdr.endianness() == Cdr::BIG_ENDIANNESS ? CDR_BE : CDR_LE;
    payload->length = cdr.getSerializedDataLength();
    return true;
  } catch (const eprosima::fastcdr::exception::Exception &) {
    return false;
  }
  bool deserialize(rtps::SerializedPayload_t *payload, void *data) override try {
    FastBuffer buffer(reinterpret_cast<char *>(payload->data), payload->length);
    Cdr cdr(buffer, Cdr::DEFAULT_ENDIAN, Cdr::DDS_CDR);
    static_cast<T *>(data)->decode(cdr.read_encapsulation());
    return true;
  } catch (const eprosima::fastcdr::exception::Exception &) {
    return false;
  }
  std::function<uint32_t()> getSerializedSizeProvider(void *data) override {
    return [data] { return uint32_t(4 + static_cast<T *>(data)->size()); };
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
