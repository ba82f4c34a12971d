// One of the types in types/, for Fast DDS 3.x. Generated type support announces a TypeObject, and hashes
// keys as applications do. It is included, not linked, so that its slow headers are read once.
#include "variant.h"

#include "fastdds_types.h"
#include "typePubSubTypes.cxx"
#include "typeTypeObjectSupport.cxx"

#define PASTE(a, b) a##b
#define SUPPORT(name) PASTE(name, PubSubType)

Type<Reading> keyed_type() { return generated<demo::SUPPORT(STRUCT)>(); }
