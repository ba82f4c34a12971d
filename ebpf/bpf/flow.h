// The IP headers, and the addresses in them, which few packets need.
#pragma once

#include "packet.h"
#include "tap.h"

struct ipv4 {
	__u8 version_words, tos;
	__u16 length, id, fragment;
	__u8 ttl, protocol;
	__u16 checksum;
	__u32 source, destination;
};

struct ipv6 {
	__u8 version, label[3];
	__u16 length;
	__u8 next, hops;
	struct address source, destination;
};

// name_flow fills in the flow of the packet in hand, but for its id.
__noinline int name_flow(struct __sk_buff *skb, struct scratch *s)
{
	if (!s)
		return 0;
	s->flow.ifindex = s->record.ifindex;
	s->flow.direction = s->record.flags & RECORD_EGRESS;

	const struct ipv4 *v4 = peek(skb, s, 0, sizeof(*v4));
	if (v4 && v4->version_words >> 4 == 4) {
		s->flow.source = (struct address){{0, 0, bpf_htonl(0xffff), v4->source}};
		s->flow.destination = (struct address){{0, 0, bpf_htonl(0xffff), v4->destination}};
		return 0;
	}

	const struct ipv6 *v6 = peek(skb, s, 0, sizeof(*v6));
	if (v6) {
		s->flow.source = v6->source;
		s->flow.destination = v6->destination;
	}
	return 0;
}

static __always_inline bool same_address(const volatile struct address *a, const struct address *b)
{
	return a->word[3] == b->word[3] && a->word[2] == b->word[2] &&
	       a->word[1] == b->word[1] && a->word[0] == b->word[0];
}

__noinline int is_own_flow(struct __sk_buff *skb, struct scratch *s, __u32 source, __u32 destination)
{
	if (!s)
		return false;
	name_flow(skb, s);
	for (__u32 i = 0; i < MAX_OWN && i < own_count; i++) {
		if (own[i].port == source && same_address(&own[i].address, &s->flow.source))
			return true;
		if (own[i].port == destination && same_address(&own[i].address, &s->flow.destination))
			return true;
	}
	return false;
}

// is_own tells whether a datagram with these ports is from or to one of ackd's
// own sockets. It may peek.
static __always_inline bool is_own(struct __sk_buff *skb, struct scratch *s, __u16 source, __u16 destination)
{
	__u64 ports = own_ports;

	return ports && (ports >> bpf_ntohs(source) % 64 | ports >> bpf_ntohs(destination) % 64) & 1 &&
	       is_own_flow(skb, s, source, destination);
}
