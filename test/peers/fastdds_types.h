// How fastdds.cpp sees a type. It is slow to compile, and so is compiled once for all those in types/.
#pragma once
#include <array>
#include <memory>
#include <string>
#include <vector>

#include <fastdds/dds/topic/TopicDataType.hpp>

using namespace eprosima::fastdds::dds;

struct Reading {
  uint32_t id, n;
  std::string text;
};

// A ParticipantEntitiesInfo with one node.
struct NodeInfo {
  using Gid = std::array<uint8_t, 16>;
  Gid participant;
  std::string space, name;
  std::vector<Gid> readers, writers;
};

// Converts between a T and the sample that the type support knows.
template <class T> struct Type {
  TopicDataType *support;
  std::shared_ptr<void> (*pack)(T);
  T (*unpack)(void *);
};

// For what fastddsgen makes of a struct with an id, an n and a text.
template <class Support> Type<Reading> generated() {
  using Sample = typename Support::type;
  auto pack = [](Reading r) -> std::shared_ptr<void> {
    auto sample = std::make_shared<Sample>();
    sample->id(r.id);
    sample->n(r.n);
    sample->text(r.text.c_str());
#ifdef SITE
    sample->site(SITE);
#endif
    return sample;
  };
  auto unpack = [](void *data) {
    auto *sample = static_cast<Sample *>(data);
    return Reading{uint32_t(sample->id()), sample->n(), sample->text().c_str()};
  };
  return {new Support(), pack, unpack};
}

Type<Reading> keyed_type();
