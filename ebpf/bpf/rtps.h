// The walk over the submessages of an RTPS message (DDSI-RTPS 2.5, 9.4).
#pragma once

#include "record.h"

#define RTPS_MAJOR 2
#define RTPS_PREAMBLE 8 // magic, version and vendor: all that a ping shares with a message
#define RTPS_HEADER 20
#define MAX_PARAMETERS 32 // of one inline QoS

#define MAGIC_RTPS bpf_htonl(0x52545053)
#define MAGIC_RTPX bpf_htonl(0x52545058)
#define ENTITY_PARTICIPANT bpf_htonl(0x000001c1)
#define ENTITY_NOT_USER bpf_htonl(0xc0) // built-in, or the vendor's
#define PID_SENTINEL 1

enum kind { PAD = 0x01, INFO_TS = 0x09, INFO_SRC = 0x0c, INFO_DST = 0x0e, DATA = 0x15, DATA_FRAG = 0x16 };

enum flag {
	FLAG_LITTLE_ENDIAN = 0x01,
	FLAG_INVALIDATE = 0x02,
	FLAG_INLINE_QOS = 0x02,
	FLAG_DATA_PRESENT = 0x04,
	FLAG_FRAG_KEY = 0x04,
};

#define DATA_HEADER 24
#define DATA_FRAG_HEADER 36
#define ENCAPSULATION 4

// The start of a submessage. The fields past length are those of DATA and
// DATA_FRAG.
struct submessage {
	__u8 kind;
	__u8 flags;
	__u8 length[2];
	__u8 extra_flags[2];
	__u8 to_inline_qos[2];
	__u32 reader;
	__u32 writer;
	__u32 sequence[2];
	__u32 first_fragment;
};

enum step { STEP_ON, STEP_END, STEP_STUCK };

static __always_inline __u32 read16(const __u8 *p, __u8 flags)
{
	return flags & FLAG_LITTLE_ENDIAN ? p[0] | p[1] << 8 : p[0] << 8 | p[1];
}

static __always_inline bool is_magic(__u32 word)
{
	return word == MAGIC_RTPS || word == MAGIC_RTPX;
}

static __always_inline void set_prefix(struct walk *w, const __u32 *prefix)
{
	w->prefix[0] = prefix[0];
	w->prefix[1] = prefix[1];
	w->prefix[2] = prefix[2];
}

// The functions that are not static are verified once, and not on every turn of
// the loops that call them. The price is that they must test their pointers.

// skip_parameters returns the offset past the parameter list that starts at
// offset, or -1 if it finds no sentinel before end.
__noinline int skip_parameters(struct __sk_buff *skb, struct scratch *s, __s32 offset, __s32 end, __u32 flags)
{
	if (!s)
		return -1;
	for (int i = 0; i < MAX_PARAMETERS && offset + 4 <= end; i++) {
		__u8 parameter[4];

		if (bpf_skb_load_bytes(skb, s->base + offset, parameter, sizeof(parameter)))
			break;
		offset += sizeof(parameter);
		if (read16(parameter, flags) == PID_SENTINEL)
			return offset;
		offset += read16(parameter + 2, flags);
	}
	return -1;
}

static __always_inline void count_writer(const struct guid *guid, __u8 kind, __u32 size)
{
	struct writer *writer = bpf_map_lookup_elem(&writers, guid);

	if (!writer) {
		struct writer zero = {};

		bpf_map_update_elem(&writers, guid, &zero, BPF_NOEXIST);
		writer = bpf_map_lookup_elem(&writers, guid);
		if (!writer) {
			__sync_fetch_and_add(&unlisted, 1);
			return;
		}
	}
	if (kind == DATA)
		writer->data++;
	else
		writer->data_frags++;
	writer->bytes += size;
}

// may_be_graph tells whether the payload at offset may be a sample of
// ros_discovery_info, which opens with the GUID of its own participant. To learn
// the writer from discovery would be too late for its first sample.
static __always_inline bool may_be_graph(struct __sk_buff *skb, struct scratch *s, __s32 submessage, __s32 offset)
{
	const struct walk *w = &s->walk;
	const struct guid *guid = (void *)s->window + DATA_HEADER + ENCAPSULATION;
	__s32 end = offset + ENCAPSULATION + sizeof(*guid);

	if (end > w->next)
		return false;
	if (end > (__s32)s->record.length)
		return true;
	// After a plain DATA header, the window holds the GUID already.
	if (offset != submessage + DATA_HEADER &&
	    bpf_skb_load_bytes(skb, s->base + offset + ENCAPSULATION, (void *)guid, sizeof(*guid)))
		return true;
	return guid->entity == ENTITY_PARTICIPANT && guid->prefix[0] == w->prefix[0] &&
	       guid->prefix[1] == w->prefix[1] && guid->prefix[2] == w->prefix[2];
}

// find_payload returns where the part to leave behind starts, in the DATA or
// DATA_FRAG at offset. When in doubt it returns the end of the submessage.
static __always_inline __s32 find_payload(struct __sk_buff *skb, struct scratch *s, __s32 offset, const struct guid *writer)
{
	const struct submessage *m = (void *)s->window;
	__s32 next = s->walk.next, length = s->record.length;
	__s32 visible = next < length ? next : length;
	__s32 header = m->kind == DATA ? DATA_HEADER : DATA_FRAG_HEADER;
	__s32 payload = offset + 8 + read16(m->to_inline_qos, m->flags);
	bool has_data = m->kind == DATA ? m->flags & FLAG_DATA_PRESENT : !(m->flags & FLAG_FRAG_KEY);

	if (!has_data || payload < offset + header || payload > visible)
		return next;
	if (m->flags & FLAG_INLINE_QOS) {
		payload = skip_parameters(skb, s, payload, visible, m->flags);
		if (payload < 0)
			return next;
	}
	if (m->kind == DATA)
		return may_be_graph(skb, s, offset, payload) ? next : payload + ENCAPSULATION;

	__u32 one = m->flags & FLAG_LITTLE_ENDIAN ? __builtin_bswap32(bpf_htonl(1)) : bpf_htonl(1);
	if (m->first_fragment != one)
		return bpf_map_lookup_elem(&graph_writers, writer) ? next : payload;
	if (!may_be_graph(skb, s, offset, payload)) {
		bpf_map_delete_elem(&graph_writers, writer);
		return payload;
	}
	__u8 present = 1;
	bpf_map_update_elem(&graph_writers, writer, &present, BPF_ANY);
	return next;
}

// least_size is the size below which a submessage spoils those after it.
static __always_inline __s32 least_size(const struct submessage *m)
{
	switch (m->kind) {
	case INFO_TS:
		return m->flags & FLAG_INVALIDATE ? 4 : 12;
	case INFO_DST:
		return 16;
	case INFO_SRC:
		return 24;
	}
	return 4;
}

// step counts the next submessage, and leaves its payload out of the record.
__noinline int step(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic)
{
	if (!s || !traffic)
		return STEP_STUCK;

	struct walk *w = &s->walk;
	const struct submessage *m = (void *)s->window;
	__s32 offset = w->next, visible = s->record.length - offset;

	if (visible < 4 || !look(skb, s, offset, s->record.length))
		return STEP_STUCK;

	__u8 kind = m->kind;
	__s32 size = 4 + read16(m->length, m->flags);
	if (size == 4 && kind != PAD && kind != INFO_TS)
		size = w->end - offset;
	if (size > w->end - offset || size < least_size(m))
		return STEP_END;

	bool is_data = (kind == DATA || kind == DATA_FRAG) && size >= DATA_HEADER;
	if ((is_data && visible < 16) || (kind == INFO_SRC && visible < 24))
		return STEP_STUCK; // the name is cut by a fragment boundary

	traffic->submessages[kind]++;
	w->submessages++;
	w->payload = w->next = offset + size;
	if (kind == INFO_SRC)
		set_prefix(w, &s->window[3]);
	if (!is_data || m->writer & ENTITY_NOT_USER)
		return STEP_ON;

	struct guid writer = {{w->prefix[0], w->prefix[1], w->prefix[2]}, m->writer};
	count_writer(&writer, kind, size);
	if (w->flags & RECORD_OWN)
		return STEP_ON;
	w->payload = find_payload(skb, s, offset, &writer);
	leave(skb, s, w->payload, w->next);
	return STEP_ON;
}

// walk takes the submessages that start in the packet in hand. Where it gets
// stuck the packet goes up whole, and user space counts the rest.
__noinline int walk(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic)
{
	if (!s)
		return 0;

	struct walk *w = &s->walk;
	for (int i = 0; i < MAX_SUBMESSAGES; i++) {
		if (w->end - w->next < 4) {
			w->flags |= RECORD_FINISHED;
			return 0;
		}
		if (w->next >= (__s32)s->record.length)
			return 0;

		int result = step(skb, s, traffic);
		if (result == STEP_STUCK)
			break;
		if (result == STEP_END)
			w->end = w->next;
	}
	w->stuck = true;
	rewind_record(s);
	return 0;
}
