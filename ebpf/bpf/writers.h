// The counts of each writer, in a table that every CPU keeps for itself.
#pragma once

#include "tap.h"

#define WRITER_PROBES 8

static __always_inline bool same_prefix(const __u32 *a, const __u32 *b)
{
	return ((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2])) == 0;
}

static __always_inline bool holds(const struct writer *writer, const struct guid *guid)
{
	return writer->guid.entity == guid->entity && same_prefix(writer->guid.prefix, guid->prefix);
}

_Static_assert(MAX_WRITERS == 1 << (32 - 21), "home_slot keeps the top bits of a product");

static __always_inline __u32 home_slot(const struct guid *guid)
{
	const __u32 golden = 0x9e3779b1;

	return (((guid->prefix[0] ^ guid->prefix[1]) * golden ^ guid->prefix[2]) + bpf_ntohl(guid->entity)) * golden >> 21;
}

// find_slot returns the slot of a writer. Every restart of an application brings
// new ones, so it takes that of the longest silent neighbour if none is free.
__noinline int find_slot(const struct guid *guid)
{
	if (!guid)
		return 0;

	__u32 home = home_slot(guid), oldest = home;
	__u64 oldest_tick = ~0ull;
	struct writer *writer;

	for (__u32 i = 0; i < WRITER_PROBES; i++) {
		__u32 slot = (home + i) % MAX_WRITERS;

		if (!(writer = bpf_map_lookup_elem(&writers, &slot)) || holds(writer, guid))
			return slot;
		if (writer->tick < oldest_tick) {
			oldest = slot;
			oldest_tick = writer->tick;
		}
	}
	if ((writer = bpf_map_lookup_elem(&writers, &oldest))) {
		if (writer->bytes)
			__sync_fetch_and_add(&evicted, 1);
		*writer = (struct writer){.guid = *guid};
	}
	return oldest;
}

// count_writer counts a submessage of one of the participant's writers, and makes
// that the walk's latest.
static __always_inline void count_writer(struct walk *w, __u32 entity, __u64 sent, __u32 size)
{
	bool is_new = !w->midway || w->writer.entity != entity;

	w->writer.entity = entity;
	w->midway = true;

	__u32 slot = home_slot(&w->writer);
	struct writer *writer = bpf_map_lookup_elem(&writers, &slot);
	if (unlikely(!writer || !holds(writer, &w->writer))) {
		slot = find_slot(&w->writer);
		if (!(writer = bpf_map_lookup_elem(&writers, &slot)))
			return;
	}
	writer->tick = bpf_jiffies64();
	writer->packets += is_new;
	writer->bytes += size;
	if (bounded(sent, SENT_KINDS - 1))
		writer->sent[sent]++;
}
