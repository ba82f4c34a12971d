// The peer of shapes.h on Eclipse Cyclone DDS.
#include <dds/dds.h>

#include "type.h"

// Samples only borrow their memory: none is freed.
static uint64_t zeros[16];
#define TYPE(name) shapes_##name
#define M(member) member
#define BASE(sample) (sample)->parent
#define TEXT(member, text) member = (char *)(text)
#define BOUNDED_TEXT(member, text) strcpy(member, text)
#define PRESENT(member, type, value) do { static type present = value; member = &present; } while (0)
#define RESIZE(member, size) member._length = member._maximum = (size), member._buffer = (void *)zeros
#define CHOOSE(member, label, name, value) member._d = label, member._u.name = value
#include "shapes.h"

static dds_entity_t endpoints[SHAPE_COUNT];

static dds_return_t must(dds_return_t result) {
  if (result >= 0) return result;
  fprintf(stderr, "%s\n", dds_strretcode(result));
  exit(2);
}

static void open_endpoints(void) {
  dds_entity_t participant = must(dds_create_participant(0, NULL, NULL));
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_INFINITY);
  dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
  dds_qset_durability(qos, opt.durable ? DDS_DURABILITY_TRANSIENT_LOCAL : DDS_DURABILITY_VOLATILE);
  dds_qset_userdata(qos, opt.user_data, strlen(opt.user_data));
  if (*opt.partition) dds_qset_partition1(qos, opt.partition);
  if (opt.xcdr2) dds_qset_data_representation(qos, 1, (dds_data_representation_id_t[]){DDS_DATA_REPRESENTATION_XCDR2});
#define OPEN(name) \
  endpoints[name##_index] = must((opt.publisher ? dds_create_writer : dds_create_reader)( \
      participant, must(dds_create_topic(participant, &shapes_##name##_desc, #name, NULL, NULL)), qos, NULL));
  SHAPES(OPEN)
}

static void publish(uint32_t n, bool dispose) {
#define PUBLISH(name) \
  { \
    TYPE(name) sample = {.n = n}; \
    fill_##name(&sample, n, n % KEYS); \
    must((dispose ? dds_dispose : dds_write)(endpoints[name##_index], &sample)); \
  }
  SHAPES(PUBLISH)
}

static void await_acknowledgments(void) {
  for (int shape = 0; shape < SHAPE_COUNT; shape++) must(dds_wait_for_acks(endpoints[shape], DDS_INFINITY));
}

static void take(int shape, size_t offset_of_n) {
  dds_sample_info_t info;
  for (void *sample = NULL; must(dds_take(endpoints[shape], &sample, &info, 1, 1)) > 0; sample = NULL) {
    handle instance = {{0}};
    memcpy(instance.bytes, &info.instance_handle, sizeof info.instance_handle);
    if (info.valid_data) on_sample(shape, instance, *(uint32_t *)((char *)sample + offset_of_n));
    if (info.instance_state == DDS_IST_NOT_ALIVE_DISPOSED) on_disposed(shape, instance);
    dds_return_loan(endpoints[shape], &sample, 1);
  }
}

static void poll_endpoints(void) {
#define POLL(name) \
  if (opt.publisher) on_matches(name##_index, must(dds_get_matched_subscriptions(endpoints[name##_index], NULL, 0))); \
  else take(name##_index, offsetof(TYPE(name), n));
  SHAPES(POLL)
}
