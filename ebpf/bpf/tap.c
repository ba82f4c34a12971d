// The kernel half of ackd's tap: it finds RTPS in the packets of an interface,
// counts it, and passes up all but the applications' payloads.
//
// Packets are only ever read through bpf_skb_load_bytes. That serves both
// program types, reaches into non-linear buffers, and cannot change a packet.

#include "udp.h"

#define ETHERNET_HEADER 14
#define IPV4_HEADER 20
#define IPV6_HEADER 40
#define MAX_VLAN_TAGS 4
#define MAX_EXTENSIONS 8

#define ETHERTYPE_IPV4 bpf_htons(0x0800)
#define ETHERTYPE_IPV6 bpf_htons(0x86dd)
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_POSITION 0x1fff
#define IPV6_MORE_FRAGMENTS 0x0001
#define IPV6_POSITION 0xfff8

#define PACKET_OUTGOING 4
#define NEXT_PROGRAM -1 // TCX_NEXT

enum protocol { HOP_BY_HOP = 0, UDP = 17, ROUTING = 43, FRAGMENT = 44, DESTINATION = 60 };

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

struct extension {
	__u8 next, length;
	__u16 fragment;
	__u32 id;
};

static __always_inline bool is_vlan(__u16 type)
{
	return type == bpf_htons(0x8100) || type == bpf_htons(0x88a8) || type == bpf_htons(0x9100);
}

static __always_inline bool is_option(__u8 protocol)
{
	return protocol == HOP_BY_HOP || protocol == ROUTING || protocol == DESTINATION;
}

// transport takes a packet of UDP whose IP headers end at offset.
__noinline int transport(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, __s32 offset, __u32 position)
{
	if (!s || !traffic || offset >= (__s32)s->record.length)
		return 0;
	if (position)
		return later_fragment(skb, s, traffic, offset, position);
	if (!s->last_fragment)
		return first_fragment(skb, s, traffic, offset);
	if (look(skb, s, offset, s->record.length))
		datagram(skb, s, traffic, (void *)s->window, offset);
	return 0;
}

static __always_inline void ipv4(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, const struct ipv4 *ip)
{
	__u32 header = (ip->version_words & 0x0f) * 4, fragment = bpf_ntohs(ip->fragment);

	s->record.length = bpf_ntohs(ip->length);
	if (ip->protocol != UDP || header < IPV4_HEADER || s->record.length > skb->len - s->base)
		return;
	s->flow.source = (struct address){{0, 0, bpf_htonl(0xffff), ip->source}};
	s->flow.destination = (struct address){{0, 0, bpf_htonl(0xffff), ip->destination}};
	s->flow.id = ip->id;
	s->last_fragment = !(fragment & IPV4_MORE_FRAGMENTS);
	transport(skb, s, traffic, header, (fragment & IPV4_POSITION) * 8);
}

static __always_inline void ipv6(struct __sk_buff *skb, struct scratch *s, struct traffic *traffic, const struct ipv6 *ip)
{
	__u32 offset = IPV6_HEADER, position = 0;
	__u8 next = ip->next;
	struct extension extension;

	s->record.length = IPV6_HEADER + bpf_ntohs(ip->length);
	if (s->record.length > skb->len - s->base)
		return;
	s->flow.source = ip->source;
	s->flow.destination = ip->destination;
	s->last_fragment = true;
	for (int i = 0; i < MAX_EXTENSIONS && is_option(next); i++) {
		if (bpf_skb_load_bytes(skb, s->base + offset, &extension, sizeof(extension)))
			return;
		next = extension.next;
		offset += (extension.length + 1) * 8;
	}
	if (next == FRAGMENT) {
		if (bpf_skb_load_bytes(skb, s->base + offset, &extension, sizeof(extension)))
			return;
		next = extension.next;
		offset += sizeof(extension);
		position = bpf_ntohs(extension.fragment) & IPV6_POSITION;
		s->last_fragment = !(bpf_ntohs(extension.fragment) & IPV6_MORE_FRAGMENTS);
		s->flow.id = extension.id;
	}
	if (next == UDP)
		transport(skb, s, traffic, offset, position);
	else if (is_option(next))
		submit(skb, s); // UDP may yet follow
}

// skip_ethernet moves the base past the link header, and tells whether IP follows.
static __always_inline bool skip_ethernet(struct __sk_buff *skb, struct scratch *s)
{
	for (int tags = 0; tags <= MAX_VLAN_TAGS; tags++) {
		// The type goes just before the window, and what follows it inside.
		s->base = ETHERNET_HEADER + 4 * tags;
		if (bpf_skb_load_bytes(skb, s->base - 2, &s->ethertype, 2 + IPV6_HEADER) &&
		    bpf_skb_load_bytes(skb, s->base - 2, &s->ethertype, 2 + IPV4_HEADER))
			return false;
		if (!is_vlan(s->ethertype))
			return s->ethertype == (*(__u8 *)s->window >> 4 == 4 ? ETHERTYPE_IPV4 : ETHERTYPE_IPV6);
	}
	return false;
}

__noinline int observe(struct __sk_buff *skb, enum direction direction)
{
	__u32 cpu = bpf_get_smp_processor_id(), ifindex = skb->ifindex;
	struct scratch *s = bpf_map_lookup_elem(&scratches, &cpu);
	struct interface *interface = bpf_map_lookup_elem(&interfaces, &ifindex);

	if (!s || !interface)
		return 0;
	s->base = 0;
	if (!(interface->ethernet ? skip_ethernet(skb, s) : look(skb, s, 0, skb->len)))
		return 0;

	struct traffic *traffic = &interface->traffic[INGRESS];
	s->record = (struct record){.ifindex = ifindex};
	if (direction == EGRESS) {
		traffic = &interface->traffic[EGRESS];
		s->record.flags = RECORD_EGRESS;
	}
	s->flow.ifindex = ifindex;
	s->flow.direction = direction;
	s->walk = (struct walk){};
	rewind_record(s);

	__u8 version = *(__u8 *)s->window >> 4;
	if (version == 4)
		ipv4(skb, s, traffic, (void *)s->window);
	else if (version == 6)
		ipv6(skb, s, traffic, (void *)s->window);
	return 0;
}

SEC("tc")
int ackd_ingress(struct __sk_buff *skb)
{
	observe(skb, INGRESS);
	return NEXT_PROGRAM;
}

SEC("tc")
int ackd_egress(struct __sk_buff *skb)
{
	observe(skb, EGRESS);
	return NEXT_PROGRAM;
}

// The filter's own socket is given nothing: what matters goes through the ring.
SEC("socket")
int ackd_filter(struct __sk_buff *skb)
{
	observe(skb, skb->pkt_type == PACKET_OUTGOING ? EGRESS : INGRESS);
	return 0;
}

// bpf2go writes Go types only for those that the object names.
const struct record *exported_record __attribute__((unused));
const enum record_flag *exported_flag __attribute__((unused));
