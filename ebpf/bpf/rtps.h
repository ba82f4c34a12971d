// The walk over the submessages of an RTPS message (DDSI-RTPS 2.5, 9.4).
#pragma once

#include "packet.h"
#include "record.h"
#include "tap.h"
#include "writers.h"

#define RTPS_MAJOR 2
#define RTPS_PREFIX_AT 8
#define RTPS_HEADER 20
#define MAX_PARAMETERS 16 // of one inline QoS
// The verifier checks each turn of a loop, which start-up must wait for. So only
// a message's first submessages are walked without a call, and the rest by twos.
#define FIRST_STRIDE 4
#define STRIDE 2

#define MAGIC_RTPS bpf_htonl(0x52545053)
#define MAGIC_RTPX bpf_htonl(0x52545058)
#define ENTITY_PARTICIPANT bpf_htonl(0x000001c1)
#define ENTITY_NOT_USER bpf_htonl(0xc0) // built-in, or the vendor's
#define PID_SENTINEL 1

enum kind {
	PAD = 0x01,
	HEARTBEAT = 0x07,
	GAP = 0x08,
	INFO_TS = 0x09,
	INFO_SRC = 0x0c,
	INFO_DST = 0x0e,
	HEARTBEAT_FRAG = 0x13,
	DATA = 0x15,
	DATA_FRAG = 0x16,
	SEC_BODY = 0x30,
};

enum flag {
	FLAG_LITTLE_ENDIAN = 0x01,
	FLAG_INVALIDATE = 0x02,
	FLAG_INLINE_QOS = 0x02,
	FLAG_DATA_PRESENT = 0x04,
	FLAG_FRAG_KEY = 0x04,
};

#define DATA_HEADER 24 // and the least that a writer's submessage can be
#define DATA_FRAG_HEADER 36
#define SEC_BODY_HEADER 8
#define INFO_SRC_SIZE 24
#define ENCAPSULATION 4

struct submessage {
	__u8 kind;
	__u8 flags;
	__u16 length;
};

// The start of HEARTBEAT, HEARTBEAT_FRAG and GAP.
struct control {
	struct submessage header;
	__u32 reader, writer;
};

// The start of DATA and DATA_FRAG.
struct data {
	struct submessage header;
	__u16 extra_flags, to_inline_qos;
	__u32 reader, writer;
};

// What DATA_FRAG has after the sequence number.
struct fragment {
	__u32 first;
	__u16 count, size;
	__u32 sample_size;
};

struct info_source {
	struct submessage header;
	__u32 unused, version_vendor;
	__u32 prefix[3];
};

enum progress { WALK_ON, WALK_OVER, WALK_STUCK };

static __always_inline __u32 read16(__u16 raw, __u8 flags)
{
	__u16 big = bpf_ntohs(raw);

	return flags & FLAG_LITTLE_ENDIAN ? __builtin_bswap16(big) : big;
}

static __always_inline bool is_magic(__u32 word)
{
	return likely(word == MAGIC_RTPS) || word == MAGIC_RTPX;
}

static __always_inline void set_prefix(struct walk *w, const __u32 *prefix)
{
	w->writer.prefix[0] = prefix[0];
	w->writer.prefix[1] = prefix[1];
	w->writer.prefix[2] = prefix[2];
	w->midway = false;
}

// skip_parameters returns the offset past the parameter list that starts at
// offset, or -1 if it finds no sentinel.
__noinline int skip_parameters(struct __sk_buff *skb, struct scratch *s, __s32 offset, __u32 flags)
{
	if (!s)
		return -1;
	s->parameter = offset;
#pragma nounroll
	for (int i = 0; i < MAX_PARAMETERS; i++) {
		forget();

		const __u16 *parameter = look(skb, s, s->parameter, 4);
		forget();
		s->parameter += 4;
		if (!parameter || s->parameter > s->walk.next)
			break;
		if (read16(parameter[0], flags) == PID_SENTINEL)
			return s->parameter;
		s->parameter += read16(parameter[1], flags);
	}
	return -1;
}

// note_graph remembers that the walk's writer may be that of ros_discovery_info.
__noinline int note_graph(const struct walk *w)
{
	if (!w)
		return true;

	struct guid writer = w->writer;
	__u8 present = 1;
	bpf_map_update_elem(&graph_writers, &writer, &present, BPF_ANY);
	return true;
}

// may_be_graph tells whether the payload at offset may be a sample of
// ros_discovery_info, which opens with the GUID of its own participant. To learn
// the writer from discovery would be too late for its first sample.
static __always_inline bool may_be_graph(struct __sk_buff *skb, struct scratch *s, __s32 offset)
{
	if (offset + ENCAPSULATION + (__s32)sizeof(struct guid) > s->walk.next)
		return false;

	const struct guid *guid = look(skb, s, offset + ENCAPSULATION, sizeof(*guid));
	if (guid && (likely(guid->entity != ENTITY_PARTICIPANT) || !same_prefix(guid->prefix, s->walk.writer.prefix)))
		return false;
	return note_graph(&s->walk);
}

#define KEEP_ALL -1

// fragment_kept returns how many bytes of its payload the DATA_FRAG at offset keeps.
// Only a sample's first fragment can tell whether it may_be_graph, so the others go
// by the writer's last answer. The first keeps the encapsulation header of a sample
// that is not padded, from which user space learns whether a reader can decode it.
__noinline int fragment_kept(struct __sk_buff *skb, struct scratch *s, __s32 offset, __s32 payload, __u32 flags)
{
	if (!s)
		return KEEP_ALL;

	struct guid writer = s->walk.writer;
	const struct fragment *fragment = look(skb, s, offset + DATA_HEADER, sizeof(*fragment));
	if (!fragment)
		return KEEP_ALL;

	__u32 one = flags & FLAG_LITTLE_ENDIAN ? 1 << 24 : 1;
	if (bpf_ntohl(fragment->first) != one)
		return bpf_map_lookup_elem(&graph_writers, &writer) ? KEEP_ALL : 0;

	int kept = bpf_ntohl(fragment->sample_size) & 3 * one ? ENCAPSULATION : 0;
	if (may_be_graph(skb, s, payload))
		return KEEP_ALL;
	if (bpf_map_lookup_elem(&graph_writers, &writer)) // which, unlike deleting, takes no lock
		bpf_map_delete_elem(&graph_writers, &writer);
	return kept;
}

// leave_payload leaves out the payload of the DATA or DATA_FRAG at offset, whose
// fixed fields end at payload. When in doubt it keeps all.
static __always_inline void leave_payload(struct __sk_buff *skb, struct scratch *s, struct submessage m, __s32 offset, __s32 payload)
{
	bool whole = likely(m.kind == DATA);

	if (whole ? !(m.flags & FLAG_DATA_PRESENT) : m.flags & FLAG_FRAG_KEY)
		return;
	if (payload < offset + (whole ? DATA_HEADER : DATA_FRAG_HEADER))
		return;
	if (m.flags & FLAG_INLINE_QOS && (payload = skip_parameters(skb, s, payload, m.flags)) < 0) {
		note_graph(&s->walk); // for all that can be told
		return;
	}

	int kept = !whole ? fragment_kept(skb, s, offset, payload, m.flags) : may_be_graph(skb, s, payload) ? KEEP_ALL : ENCAPSULATION;
	if (kept == KEEP_ALL)
		return;
	s->walk.payload = payload + kept;
	forget();
	leave(s, s->walk.payload, s->walk.next);
}

// pass counts the next submessage, and moves on to the one after it.
static __always_inline void pass(struct walk *w, struct traffic *traffic, __u64 kind, __s32 size)
{
	if (!bounded(kind, KINDS - 1))
		kind = KINDS - 1;
	traffic->submessages[kind]++;
	w->submessages++;
	w->payload = w->next += size;
}

static __always_inline enum sent as_sent(__u8 kind)
{
	return kind == HEARTBEAT ? SENT_HEARTBEAT : kind == GAP ? SENT_GAP : SENT_HEARTBEAT_FRAG;
}

static __always_inline bool is_finished(const struct walk *w)
{
	return w->end - w->next < (__s32)sizeof(struct submessage);
}

static __always_inline enum progress finish(struct walk *w)
{
	w->flags |= RECORD_FINISHED;
	w->end = w->next; // so that no later fragment goes on past a bad submessage
	return WALK_OVER;
}

// step takes the next submessage. It is stuck where a fragment boundary cuts
// what it must read.
static __always_inline enum progress step(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic)
{
	struct walk *w = &s->walk;
	__s32 offset = w->next, left = w->end - offset;

	if (is_finished(w))
		return finish(w);
	if (unlikely(offset >= (__s32)s->record.length))
		return WALK_OVER;

	const struct submessage *header = look(skb, s, offset, sizeof(*header));
	if (!header)
		return WALK_STUCK;

	struct submessage m = *header;
	__s32 size = sizeof(m) + read16(m.length, m.flags);
	if (unlikely(!m.length) && m.kind != PAD && m.kind != INFO_TS)
		size = left;
	if (unlikely(size > left))
		return finish(w);

	if (m.kind == INFO_TS) {
		if (unlikely(size < 12) && !(m.flags & FLAG_INVALIDATE))
			return finish(w); // a short INFO spoils all after it
		pass(w, traffic, INFO_TS, size);
	} else if ((m.kind == DATA || m.kind == DATA_FRAG) && size >= DATA_HEADER) {
		const struct data *data = look(skb, s, offset, sizeof(*data));
		if (!data)
			return WALK_STUCK;

		__u32 writer = data->writer;
		__s32 payload = offset + offsetof(struct data, reader) + read16(data->to_inline_qos, m.flags);
		pass(w, traffic, m.kind, size);
		if (writer & ENTITY_NOT_USER)
			return WALK_ON;
		count_writer(w, writer, SENT_DATA + m.kind - DATA, size);
		leave_payload(skb, s, m, offset, payload);
	} else if ((m.kind == HEARTBEAT || m.kind == GAP || m.kind == HEARTBEAT_FRAG) && size >= DATA_HEADER) {
		const struct control *control = look(skb, s, offset, sizeof(*control));
		if (!control)
			return WALK_STUCK;

		__u32 writer = control->writer;
		pass(w, traffic, m.kind, size);
		if (!(writer & ENTITY_NOT_USER))
			count_writer(w, writer, as_sent(m.kind), size);
	} else if (m.kind == INFO_SRC) {
		if (size < INFO_SRC_SIZE)
			return finish(w);

		const struct info_source *info = look(skb, s, offset, sizeof(*info));
		if (!info)
			return WALK_STUCK;
		set_prefix(w, info->prefix);
		pass(w, traffic, INFO_SRC, size);
	} else {
		if (m.kind == INFO_DST && size < 16)
			return finish(w);
		pass(w, traffic, m.kind, size);
		if (m.kind == SEC_BODY) // ciphertext is of no use either
			leave(s, w->payload = offset + SEC_BODY_HEADER, w->next);
	}
	return WALK_ON;
}

static __always_inline enum progress steps(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, int count)
{
	enum progress progress = WALK_ON;

#pragma nounroll
	for (int i = 0; i < count && progress == WALK_ON; i++) {
		forget();
		progress = step(skb, s, traffic);
	}
	forget();
	return progress == WALK_ON && is_finished(&s->walk) ? finish(&s->walk) : progress;
}

// first_steps takes a message's first stride. Most have just two submessages, and
// outside the loop those are walked in registers, not by way of the scratch.
static __always_inline enum progress first_steps(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic)
{
	enum progress progress = step(skb, s, traffic);

	if (likely(progress == WALK_ON))
		progress = step(skb, s, traffic);
	if (unlikely(progress != WALK_ON))
		return progress;
	return likely(is_finished(&s->walk)) ? finish(&s->walk) : steps(skb, s, traffic, FIRST_STRIDE - 2);
}

__noinline int stride(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic)
{
	return s && traffic ? steps(skb, s, traffic, STRIDE) : WALK_STUCK;
}

// walk takes the rest of the submessages that start in the packet in hand. Where
// it gets stuck the packet goes up whole, and user space counts those that are left.
__noinline int walk(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, int progress)
{
	if (!s)
		return 0;
#pragma nounroll
	for (int i = 0; i < (MAX_SUBMESSAGES - FIRST_STRIDE) / STRIDE && progress == WALK_ON; i++)
		progress = stride(skb, s, traffic);
	if (progress != WALK_OVER) {
		s->walk.stuck = true;
		rewind_record(s);
	}
	return 0;
}
