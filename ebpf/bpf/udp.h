// UDP datagrams: whole ones, offloaded trains of them, and IP fragments.
#pragma once

#include "rtps.h"

#define UDP_HEADER 8
#define MAX_SEGMENTS 128 // the kernel's UDP_MAX_SEGMENTS
#define TRAIN_LIFETIME 30000000000ull // ns, as long as a host waits for fragments

// A UDP header, and the RTPS header that may follow it.
struct head {
	__u16 source, destination, length, checksum;
	__u32 magic;
	__u8 major, minor, vendor[2];
	__u32 prefix[3];
};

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

static __always_inline bool is_rtps(const struct head *head, __s32 size)
{
	return size >= RTPS_PREAMBLE && is_magic(head->magic) && head->major == RTPS_MAJOR;
}

// begin counts the RTPS message of the given size at offset, and walks as much
// of it as the packet holds.
static __always_inline void begin(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, const struct head *head, __s32 offset, __s32 size, __u8 flags)
{
	struct walk *w = &s->walk;

	traffic->packets++;
	traffic->bytes += size;
	set_prefix(w, head->prefix);
	w->payload = w->next = offset + RTPS_HEADER;
	w->end = offset + size;
	w->flags = RECORD_COUNTED | flags;
	walk(skb, s, traffic);
	if (w->flags & RECORD_FINISHED)
		w->flags |= RECORD_SETTLED;
}

static __always_inline void submit_unless_own(struct __sk_buff *skb, struct scratch *s)
{
	if (s->walk.stuck || !(s->walk.flags & RECORD_OWN))
		submit(skb, s);
}

// segment takes one datagram of an offloaded train as a packet of its own. Its
// payload lies shift bytes past the end of the headers that all of them share.
__noinline int segment(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 shift, __s32 size)
{
	if (!s || !traffic)
		return 0;

	__s32 headers = s->headers;
	__u8 flags = s->walk.flags & RECORD_OWN;
	const struct head *head = (void *)s->window;

	if (!look(skb, s, headers + shift - UDP_HEADER, headers + shift + size) || !is_rtps(head, size))
		return 0;
	s->walk = (struct walk){};
	s->record.flags = (s->record.flags & RECORD_EGRESS) | RECORD_SEGMENT;
	s->record.length = headers + size;
	rewind_record(s);
	keep(skb, s, headers);
	s->base += shift;
	begin(skb, s, traffic, head, headers, size, flags);
	if (s->walk.stuck) { // the walk has rewound the record, headers and all
		s->base -= shift;
		keep(skb, s, headers);
		s->base += shift;
	}
	submit_unless_own(skb, s);
	s->base -= shift;
	return 0;
}

// is_segmented tells whether a payload is a train of messages. The other kind
// of offload with a segment size, UFO, is one message yet to be fragmented.
static __always_inline bool is_segmented(struct __sk_buff *skb, struct scratch *s, __s32 offset, __s32 size)
{
	__s32 each = skb->gso_size;
	__u32 magic;

	return each > 0 && each < size &&
	       bpf_skb_load_bytes(skb, s->base + offset + each, &magic, sizeof(magic)) == 0 && is_magic(magic);
}

// datagram takes an unfragmented packet. Its UDP header, at offset, is in head.
static __always_inline void datagram(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, const struct head *head, __s32 offset)
{
	__s32 payload = offset + UDP_HEADER, size = bpf_ntohs(head->length) - UDP_HEADER;

	if (!is_rtps(head, size) || payload + size > (__s32)s->record.length)
		return;

	__u8 flags = own_count && is_own(&s->flow, head->source, head->destination) ? RECORD_OWN : 0;
	if (!is_segmented(skb, s, payload, size)) {
		begin(skb, s, traffic, head, payload, size, flags);
		submit_unless_own(skb, s);
		return;
	}
	s->walk.flags = flags;
	s->headers = payload;
	for (__s32 i = 0; i < MAX_SEGMENTS; i++) {
		__s32 each = skb->gso_size, left = size - i * each;

		if (left <= 0)
			break;
		segment(skb, s, traffic, i * each, left < each ? left : each);
	}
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
	const struct head *head = (void *)s->window;
	__s32 length = s->record.length;

	if (length - offset < (__s32)sizeof(*head) || !look(skb, s, offset, length))
		s->walk.stuck = true;
	else if (is_rtps(head, bpf_ntohs(head->length) - UDP_HEADER))
		begin(skb, s, traffic, head, offset + UDP_HEADER, bpf_ntohs(head->length) - UDP_HEADER, 0);
	else
		train.foreign = true;

	train.started = bpf_ktime_get_ns();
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

	if (!train || bpf_ktime_get_coarse_ns() - train->started + TRAIN_LIFETIME > 2 * TRAIN_LIFETIME) {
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
		leave(skb, s, w->payload > offset ? w->payload : offset, w->next);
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
