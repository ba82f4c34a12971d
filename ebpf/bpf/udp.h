// UDP datagrams: whole ones, IP fragments, and trains. A train is several datagrams in
// one packet, as segmentation offload (UDP_SEGMENT) and GRO leave them.
#pragma once

#include "flow.h"
#include "packet.h"
#include "record.h"
#include "rtps.h"
#include "tap.h"

#define UDP_HEADER 8
#define MAX_SEGMENTS 128 // the kernel's UDP_MAX_SEGMENTS
#define REASSEMBLY_TIME 30000000000ull // ns, as long as a host waits for fragments

struct udp {
	__u16 source, destination, length, checksum;
};

// RTPS is told by its magic and its major version.
#define RTPS_TELLTALE 5

struct preamble {
	__u32 magic;
	__u8 major;
};

struct head {
	struct udp udp;
	struct preamble rtps;
};

static __always_inline bool is_rtps(const struct preamble *preamble, __s32 size)
{
	return size >= RTPS_TELLTALE && is_magic(preamble->magic) && preamble->major == RTPS_MAJOR;
}

// begin counts the RTPS message of the given size at offset, and starts its walk.
static __always_inline void begin(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset, __s32 size)
{
	struct walk *w = &s->walk;

	traffic->packets++;
	traffic->bytes += size;
	w->payload = w->next = offset + RTPS_HEADER;
	w->end = offset + size;
	w->flags |= RECORD_COUNTED;

	// A message that is too short for this has no submessages either.
	const __u32 *prefix = look(skb, s, offset + RTPS_PREFIX_AT, sizeof(w->writer.prefix));
	if (likely(prefix))
		set_prefix(w, prefix);
}

// settle marks a message of which the first packet has told all.
static __always_inline void settle(struct walk *w)
{
	if (likely(w->flags & RECORD_FINISHED))
		w->flags |= RECORD_SETTLED;
}

static __always_inline bool is_wanted(const struct walk *w)
{
	return w->stuck || !(w->flags & RECORD_OWN);
}

// segment takes the next datagram of an offloaded train as a packet of its own,
// and tells whether there was one. All of them share the headers of the first.
__noinline int segment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 total)
{
	if (!s || !traffic || s->shift >= total)
		return false;

	__s32 shift = s->shift, each = skb->gso_size, size = total - shift < each ? total - shift : each;
	const struct preamble *preamble = peek(skb, s, s->headers + shift, RTPS_TELLTALE);
	s->shift += each;
	if (!preamble || !is_rtps(preamble, size))
		return true;
	s->walk = (struct walk){.flags = s->walk.flags & RECORD_OWN};
	s->record.flags = (s->record.flags & RECORD_EGRESS) | RECORD_SEGMENT;
	s->record.length = s->headers + size;
	s->spans[0] = (struct span){{0, s->headers}, s->base};
	rewind_record(s);
	s->base += shift;
	begin(skb, s, traffic, s->headers, size);
	walk(skb, s, traffic, WALK_ON);
	settle(&s->walk);
	if (is_wanted(&s->walk))
		submit(skb, s);
	s->base -= shift;
	return true;
}

// segments takes a payload as a train of messages, if it is one. The other kind
// of offload with a segment size, UFO, is one message yet to be fragmented.
__noinline int segments(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset, __s32 size)
{
	__s32 each = skb->gso_size;

	if (!s || each >= size)
		return false;

	const __u32 *magic = look(skb, s, offset + each, sizeof(*magic));
	if (!magic || !is_magic(*magic))
		return false;
	s->headers = offset;
	s->shift = 0;
#pragma nounroll
	for (int i = 0; i < MAX_SEGMENTS && segment(skb, s, traffic, size); i++)
		;
	return true;
}

// datagram takes an unfragmented packet whose UDP header is at offset.
static __always_inline void datagram(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset)
{
	const struct head *head = look(skb, s, offset, UDP_HEADER + RTPS_TELLTALE);
	if (unlikely(!head))
		return;

	__s32 payload = offset + UDP_HEADER, size = bpf_ntohs(head->udp.length) - UDP_HEADER;
	if (unlikely(!head->udp.length) && is_magic(head->rtps.magic)) {
		submit_odd(skb, s);
		return;
	}
	if (unlikely(!is_rtps(&head->rtps, size) || payload + size > (__s32)s->record.length))
		return;
	if (unlikely(is_own(skb, s, head->udp.source, head->udp.destination)))
		s->walk.flags = RECORD_OWN;
	if (unlikely(skb->gso_size) && segments(skb, s, traffic, payload, size))
		return;
	begin(skb, s, traffic, payload, size);

	enum progress progress = first_steps(skb, s, traffic);
	if (unlikely(progress != WALK_OVER))
		walk(skb, s, traffic, progress);
	forget();
	settle(&s->walk);
	if (likely(is_wanted(&s->walk)))
		submit_inline(skb, s);
}

static __always_inline void shift_walk(struct walk *w, __s32 by)
{
	w->payload += by;
	w->next += by;
	w->end += by;
}

// first_fragment begins a datagram with the fragment whose data is at offset. Own
// datagrams go up like any other: if the walk got stuck further on, user space
// would need every fragment to finish the count.
__noinline int first_fragment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset)
{
	if (!s || !traffic)
		return 0;
	name_flow(skb, s);

	struct flow flow = s->flow;
	struct reassembly state = {};
	const struct head *head = look(skb, s, offset, UDP_HEADER + RTPS_HEADER);
	__s32 length = s->record.length;

	if (!head) {
		s->walk.stuck = true;
	} else if (is_rtps(&head->rtps, bpf_ntohs(head->udp.length) - UDP_HEADER)) {
		begin(skb, s, traffic, offset + UDP_HEADER, bpf_ntohs(head->udp.length) - UDP_HEADER);
		walk(skb, s, traffic, WALK_ON);
		settle(&s->walk);
	} else {
		state.foreign = true;
	}

	state.started = now(s);
	state.expected = length - offset;
	state.walk = s->walk;
	shift_walk(&state.walk, -length);
	bpf_map_update_elem(&reassemblies, &flow, &state, BPF_ANY);
	if (!state.foreign)
		submit(skb, s);
	return 0;
}

// later_fragment takes the fragment whose data, at offset, belongs at position
// in its datagram.
__noinline int later_fragment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset, __u32 position)
{
	if (!s || !traffic)
		return 0;
	name_flow(skb, s);

	struct flow flow = s->flow;
	struct reassembly *state = bpf_map_lookup_elem(&reassemblies, &flow);
	struct walk *w = &s->walk;
	__s32 length = s->record.length;

	// Another CPU's time may be ahead of this one's.
	if (!state || now(s) - state->started + REASSEMBLY_TIME > 2 * REASSEMBLY_TIME) {
		submit(skb, s); // ahead of its first fragment
		return 0;
	}

	bool in_order = position == state->expected, foreign = state->foreign;
	if (in_order)
		state->expected += length - offset;
	else
		state->walk.stuck = true;
	*w = state->walk;
	if (!foreign && !w->stuck) {
		shift_walk(w, offset);
		leave(s, w->payload > offset ? w->payload : offset, w->next);
		walk(skb, s, traffic, WALK_ON);
		state->walk = *w;
		shift_walk(&state->walk, -length);
	}
	if (in_order && s->last_fragment)
		bpf_map_delete_elem(&reassemblies, &flow);
	if (!foreign)
		submit(skb, s);
	return 0;
}
