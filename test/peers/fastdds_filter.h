// A content filter that passes the samples with an even n. Both ends register it, so the writer filters.
#include <fastdds/dds/topic/ContentFilteredTopic.hpp>
#include <fastdds/dds/topic/IContentFilterFactory.hpp>

static struct : IContentFilter, IContentFilterFactory {
  bool evaluate(const SerializedPayload &payload, const FilterSampleInfo &, const GUID_t &) const override {
    return payload.data[8] % 2 == 0; // the low byte of n, after the encapsulation and the id
  }
  ReturnCode_t create_content_filter(const char *, const char *, const TopicDataType *, const char *,
                                     const ParameterSeq &, IContentFilter *&filter) override {
    filter = this;
    return RETCODE_OK;
  }
  ReturnCode_t delete_content_filter(const char *, IContentFilter *) override { return RETCODE_OK; }
} even_filter;
