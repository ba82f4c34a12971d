// The peer of shapes.h on eProsima Fast DDS 3. Generated code is included, so that its slow headers are read once.
#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>

#include "typePubSubTypes.cxx"
#include "typeTypeObjectSupport.cxx"

#define TYPE(name) shapes::name
#define M(member) member()
#define BASE(sample) (*sample)
#define TEXT(member, text) member = text
#define BOUNDED_TEXT TEXT
#define PRESENT(member, type, value) member = type(value)
#define RESIZE(member, size) member.resize(size)
#define CHOOSE(member, label, name, value) member.name(value)
#include "shapes.h"

using namespace eprosima::fastdds::dds;

static DataWriter *writers[SHAPE_COUNT];
static DataReader *readers[SHAPE_COUNT];

static void must(bool ok) {
  if (ok) return;
  fputs("Fast DDS refused\n", stderr);
  _Exit(2);
}

template <class Qos> static Qos group_qos() {
  Qos qos;
  if (*opt.partition) qos.partition().push_back(opt.partition);
  return qos;
}

template <class Qos> static Qos endpoint_qos() {
  Qos qos;
  qos.reliability().kind = RELIABLE_RELIABILITY_QOS;
  qos.history().kind = KEEP_ALL_HISTORY_QOS;
  qos.durability().kind = opt.durable ? TRANSIENT_LOCAL_DURABILITY_QOS : VOLATILE_DURABILITY_QOS;
  qos.user_data().data_vec({opt.user_data, opt.user_data + strlen(opt.user_data)});
  qos.data_sharing().off();
  return qos;
}

static void open_endpoint(DomainParticipant *participant, int shape, const char *name, TypeSupport type) {
  type.register_type(participant);
  Topic *topic = participant->create_topic(name, type.get_type_name(), TOPIC_QOS_DEFAULT);
  if (opt.publisher) {
    auto qos = endpoint_qos<DataWriterQos>();
    qos.reliable_writer_qos().times.heartbeat_period = {0, 200000000};
    if (opt.xcdr2) qos.representation().m_value = {XCDR2_DATA_REPRESENTATION};
    must(writers[shape] = participant->create_publisher(group_qos<PublisherQos>())->create_datawriter(topic, qos));
  } else {
    auto qos = endpoint_qos<DataReaderQos>();
    qos.representation().m_value = {XCDR_DATA_REPRESENTATION, XCDR2_DATA_REPRESENTATION};
    must(readers[shape] = participant->create_subscriber(group_qos<SubscriberQos>())->create_datareader(topic, qos));
  }
}

static void open_endpoints() {
  DomainParticipantQos qos;
  qos.setup_transports(eprosima::fastdds::rtps::BuiltinTransports::UDPv4);
  DomainParticipant *participant = DomainParticipantFactory::get_instance()->create_participant(0, qos);
  must(participant);
#define OPEN(name) open_endpoint(participant, name##_index, #name, TypeSupport(new shapes::name##PubSubType));
  SHAPES(OPEN)
}

static void publish(uint32_t n, bool dispose) {
#define PUBLISH(name) \
  { \
    TYPE(name) sample; \
    sample.n(n); \
    fill_##name(&sample, n, n % KEYS); \
    DataWriter *writer = writers[name##_index]; \
    must((dispose ? writer->dispose(&sample, HANDLE_NIL) : writer->write(&sample)) == RETCODE_OK); \
  }
  SHAPES(PUBLISH)
}

static void await_acknowledgments() {
  for (DataWriter *writer : writers) must(writer->wait_for_acknowledgments({3600, 0}) == RETCODE_OK);
}

template <class Shape> static void poll_endpoint(int shape) {
  if (opt.publisher) {
    PublicationMatchedStatus status;
    writers[shape]->get_publication_matched_status(status);
    return on_matches(shape, status.current_count);
  }
  Shape sample;
  for (SampleInfo info; readers[shape]->take_next_sample(&sample, &info) == RETCODE_OK;) {
    handle instance;
    for (int i = 0; i < 16; i++) instance.bytes[i] = info.instance_handle.value[i];
    if (info.valid_data) on_sample(shape, instance, sample.n());
    if (info.instance_state == NOT_ALIVE_DISPOSED_INSTANCE_STATE) on_disposed(shape, instance);
  }
}

static void poll_endpoints() {
#define POLL(name) poll_endpoint<TYPE(name)>(name##_index);
  SHAPES(POLL)
}
