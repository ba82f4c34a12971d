// UDP datagrams: whole ones, offloaded trains of them, and IP fragments.
#pragma once

#include "rtps.h"

#define UDP_HEADER 8
#define MAX_SEGMENTS 128 // the kernel's UDP_MAX_SEGMENTS
#define TRAIN_LIFETIME 30000000000ull // ns, as long as a host waits for fragments

struct udp {
	__u16 source, destination, length, checksum;
};

struct preamble {
	__u32 magic;
	__u8 major;
} __attribute__((packed));

// A UDP header, and what tells whether RTPS follows.
struct head {
	struct udp udp;
	struct preamble rtps;
} __attribute__((packed));

static __always_inline bool same_address(const volatile struct address *a, const struct address *b)
{
	return a->word[3] == b->word[3] && a->word[2] == b->word[2] &&
	       a->word[1] == b->word[1] && a->word[0] == b->word[0];
}

// is_own tells whether the datagram is from or to one of ackd's own sockets.
__noinline int is_own(const struct flow *flow, __u32 source, __u32 destination)
{
	if (!flow)
		return false;
	for (__u32 i = 0; i < MAX_OWN && i < own_count; i++) {
		if (own[i].port == source && same_address(&own[i].address, &flow->source))
			return true;
		if (own[i].port == destination && same_address(&own[i].address, &flow->destination))
			return true;
	}
	return false;
}

static __always_inline bool is_rtps(const struct preamble *preamble, __s32 size)
{
	return size >= (__s32)sizeof(*preamble) && is_magic(preamble->magic) && preamble->major == RTPS_MAJOR;
}

// begin counts the RTPS message of the given size at offset, and walks as much
// of it as the packet holds.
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
	if (prefix)
		set_prefix(w, prefix);
	walk(skb, s, traffic);
	if (w->flags & RECORD_FINISHED)
		w->flags |= RECORD_SETTLED;
}

static __always_inline bool is_wanted(const struct walk *w)
{
	return w->stuck || !(w->flags & RECORD_OWN);
}

// segment takes one datagram of an offloaded train as a packet of its own. Its
// payload lies shift bytes past the end of the headers that all of them share.
__noinline int segment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 shift, __s32 size)
{
	if (!s || !traffic)
		return 0;

	const struct preamble *preamble = peek(skb, s, s->headers + shift, sizeof(*preamble));
	if (!preamble || !is_rtps(preamble, size))
		return 0;
	s->walk = (struct walk){.flags = s->walk.flags & RECORD_OWN};
	s->record.flags = (s->record.flags & RECORD_EGRESS) | RECORD_SEGMENT;
	s->record.length = s->headers + size;
	s->spans[0] = (struct span){{0, s->headers}, s->base};
	rewind_record(s);
	s->base += shift;
	begin(skb, s, traffic, s->headers, size);
	if (is_wanted(&s->walk))
		submit(skb, s);
	s->base -= shift;
	return 0;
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
	for (__s32 i = 0; i < MAX_SEGMENTS && i * each < size; i++) {
		__s32 left = size - i * each;

		segment(skb, s, traffic, i * each, left < each ? left : each);
	}
	return true;
}

// datagram takes an unfragmented packet whose UDP header is at offset.
static __always_inline void datagram(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset)
{
	const struct head *head = look(skb, s, offset, sizeof(*head));
	if (!head)
		return;

	__s32 payload = offset + UDP_HEADER, size = bpf_ntohs(head->udp.length) - UDP_HEADER;
	if (!head->udp.length && is_magic(head->rtps.magic)) {
		submit_odd(skb, s);
		return;
	}
	if (!is_rtps(&head->rtps, size) || payload + size > (__s32)s->record.length)
		return;
	if (own_count && is_own(&s->flow, head->udp.source, head->udp.destination))
		s->walk.flags = RECORD_OWN;
	if (skb->gso_size && segments(skb, s, traffic, payload, size))
		return;
	begin(skb, s, traffic, payload, size);
	forget();
	if (is_wanted(&s->walk))
		submit_inline(skb, s);
}

static __always_inline void shift_walk(struct walk *w, __s32 by)
{
	w->payload += by;
	w->next += by;
	w->end += by;
}

// first_fragment starts a train with the fragment whose data is at offset. Own
// datagrams go up like any other: if the walk got stuck further on, user space
// would need every fragment to finish the count.
__noinline int first_fragment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset)
{
	if (!s || !traffic)
		return 0;

	struct flow flow = s->flow;
	struct train train = {};
	const struct head *head = look(skb, s, offset, UDP_HEADER + RTPS_HEADER);
	__s32 length = s->record.length;

	if (!head)
		s->walk.stuck = true;
	else if (is_rtps(&head->rtps, bpf_ntohs(head->udp.length) - UDP_HEADER))
		begin(skb, s, traffic, offset + UDP_HEADER, bpf_ntohs(head->udp.length) - UDP_HEADER);
	else
		train.foreign = true;

	train.started = now(s);
	train.expected = length - offset;
	train.walk = s->walk;
	shift_walk(&train.walk, -length);
	bpf_map_update_elem(&trains, &flow, &train, BPF_ANY);
	if (!train.foreign)
		submit(skb, s);
	return 0;
}

// later_fragment takes the fragment whose data, at offset, belongs at position
// in its datagram.
__noinline int later_fragment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset, __u32 position)
{
	if (!s || !traffic)
		return 0;

	struct flow flow = s->flow;
	struct train *train = bpf_map_lookup_elem(&trains, &flow);
	struct walk *w = &s->walk;
	__s32 length = s->record.length;

	// Another CPU's time may be ahead of this one's.
	if (!train || now(s) - train->started + TRAIN_LIFETIME > 2 * TRAIN_LIFETIME) {
		submit(skb, s); // ahead of its first fragment
		return 0;
	}

	bool in_order = position == train->expected, foreign = train->foreign;
	if (in_order)
		train->expected += length - offset;
	else
		train->walk.stuck = true;
	*w = train->walk;
	if (!foreign && !w->stuck) {
		shift_walk(w, offset);
		leave(s, w->payload > offset ? w->payload : offset, w->next);
		walk(skb, s, traffic);
		train->walk = *w;
		shift_walk(&train->walk, -length);
	}
	if (in_order && s->last_fragment)
		bpf_map_delete_elem(&trains, &flow);
	if (!foreign)
		submit(skb, s);
	return 0;
}
