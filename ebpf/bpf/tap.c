// The kernel half of ackd's tap: it finds RTPS in the packets of an interface,
// counts it, and passes up all but the applications' payloads.

#include "flow.h"
#include "packet.h"
#include "record.h"
#include "tap.h"
#include "udp.h"

#define ETHERNET_HEADER 14
#define VLAN_TAG 4
#define MAX_VLAN_TAGS 4
#define MAX_EXTENSIONS 8

#define ETHERTYPE_IPV4 bpf_htons(0x0800)
#define ETHERTYPE_IPV6 bpf_htons(0x86dd)
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_POSITION 0x1fff
#define IPV6_MORE_FRAGMENTS 0x0001
#define IPV6_POSITION 0xfff8

#define PACKET_OUTGOING 4
#define PACKET_LOOPBACK 5
#define NEXT_PROGRAM -1 // TCX_NEXT

enum protocol { HOP_BY_HOP = 0, TCP = 6, UDP = 17, ROUTING = 43, FRAGMENT = 44, DESTINATION = 60 };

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

// The functions that read IP headers return where UDP starts, or 0 if it does not.

static __always_inline __s32 ipv4(struct scratch *s, const struct ipv4 *ip)
{
	if (ip->protocol != UDP || ip->version_words >> 4 != 4)
		return 0;

	__u32 header = (ip->version_words & 0x0f) * 4, fragment = bpf_ntohs(ip->fragment);
	s->record.length = bpf_ntohs(ip->length);
	s->flow.id = ip->id;
	s->position = (fragment & IPV4_POSITION) * 8;
	s->last_fragment = !(fragment & IPV4_MORE_FRAGMENTS);
	return header < sizeof(*ip) ? 0 : header;
}

__noinline int ipv6_extensions(struct __sk_buff *skb, struct scratch *s, __u32 next)
{
	__s32 offset = sizeof(struct ipv6);
	const struct extension *extension;

	if (!s)
		return 0;
	for (int i = 0; i < MAX_EXTENSIONS && is_option(next); i++) {
		if (!(extension = look(skb, s, offset, sizeof(*extension))))
			return 0;
		next = extension->next;
		offset += (extension->length + 1) * 8;
	}
	if (next == FRAGMENT) {
		if (!(extension = look(skb, s, offset, sizeof(*extension))))
			return 0;
		next = extension->next;
		offset += sizeof(*extension);
		s->position = bpf_ntohs(extension->fragment) & IPV6_POSITION;
		s->last_fragment = !(bpf_ntohs(extension->fragment) & IPV6_MORE_FRAGMENTS);
		s->flow.id = extension->id;
	}
	if (is_option(next))
		submit_odd(skb, s); // UDP may yet follow
	return next == UDP ? offset : 0;
}

static __always_inline __s32 ipv6(struct __sk_buff *skb, struct scratch *s)
{
	const struct ipv6 *ip = peek(skb, s, 0, sizeof(*ip));
	if (!ip || ip->next == TCP || ip->version >> 4 != 6)
		return 0;

	s->record.length = sizeof(*ip) + bpf_ntohs(ip->length);
	s->position = 0;
	s->last_fragment = true;
	return ip->next == UDP ? sizeof(*ip) : ipv6_extensions(skb, s, ip->next);
}

// skip_link moves the base to the IP header, and returns its EtherType.
static __always_inline __u16 skip_link(struct __sk_buff *skb, struct scratch *s, bool ethernet)
{
	s->base = 0;
	if (!ethernet) {
		const __u8 *version = peek(skb, s, 0, sizeof(*version));

		return version && *version >> 4 == 6 ? ETHERTYPE_IPV6 : ETHERTYPE_IPV4;
	}
	s->base = ETHERNET_HEADER;
#pragma nounroll
	for (int tags = 0; tags <= MAX_VLAN_TAGS; tags++) {
		forget();

		const __u16 *type = peek(skb, s, -(__s32)sizeof(*type), sizeof(*type));
		if (!type)
			break;
		if (!is_vlan(*type))
			return *type;
		s->base += VLAN_TAG;
	}
	return 0;
}

// any_headers reads the link and IP headers of a packet, whatever they are.
__noinline int any_headers(struct __sk_buff *skb, struct scratch *s, __u32 ethernet)
{
	if (!s)
		return 0;

	__u16 type = skip_link(skb, s, ethernet);
	forget();
	if (type == ETHERTYPE_IPV6)
		return ipv6(skb, s);

	const struct ipv4 *ip = type == ETHERTYPE_IPV4 ? peek(skb, s, 0, sizeof(*ip)) : NULL;
	return ip ? ipv4(s, ip) : 0;
}

// headers is any_headers with a short cut for IPv4 on plain Ethernet.
static __always_inline __s32 headers(struct __sk_buff *skb, struct scratch *s, bool ethernet)
{
	s->base = ETHERNET_HEADER;

	const __u16 *type = peek(skb, s, -(__s32)sizeof(*type), sizeof(*type) + sizeof(struct ipv4));
	if (likely(ethernet && type && *type == ETHERTYPE_IPV4))
		return ipv4(s, (const void *)(type + 1));
	return any_headers(skb, s, ethernet);
}

#define PROBES 16 // in one call, to spare the verifier

__noinline int probe_interfaces(__u32 ifindex, __u32 from)
{
	for (__u32 i = 0; i < PROBES; i++) {
		__u32 slot = (from + i) % MAX_INTERFACES;
		const struct interface *interface = bpf_map_lookup_elem(&interfaces, &slot);

		if (interface && interface->ifindex == ifindex)
			return slot;
	}
	return MAX_INTERFACES;
}

// find_interface returns the slot of an interface that another kept from its own.
__noinline int find_interface(__u32 ifindex)
{
	int slot = MAX_INTERFACES;

	for (__u32 i = 0; i < MAX_INTERFACES && slot == MAX_INTERFACES; i += PROBES)
		slot = probe_interfaces(ifindex, ifindex + i);
	return slot;
}

static __always_inline void take(struct __sk_buff *skb, struct scratch *s, bool egress)
{
	__u32 ifindex = skb->ifindex, slot = ifindex % MAX_INTERFACES;
	struct interface *interface = bpf_map_lookup_elem(&interfaces, &slot);

	if (unlikely(!interface || interface->ifindex != ifindex)) {
		slot = find_interface(ifindex);
		if (!(interface = bpf_map_lookup_elem(&interfaces, &slot)))
			return;
	}
	s->record = (struct record){.ifindex = ifindex, .flags = egress ? RECORD_EGRESS : 0};
	s->walk = (struct walk){};
	s->decided = s->headers = s->window_end = 0;

	s->udp = headers(skb, s, interface->ethernet);
	forget();
	if (!s->udp)
		return;
	if (unlikely(s->udp >= (__s32)s->record.length || s->record.length > skb->len - s->base)) {
		submit_odd(skb, s);
		return;
	}

	struct traffic *traffic = &interface->traffic[s->record.flags & RECORD_EGRESS];
	if (unlikely(s->position))
		later_fragment(skb, s, traffic, s->udp, s->position);
	else if (unlikely(!s->last_fragment))
		first_fragment(skb, s, traffic, s->udp);
	else
		datagram(skb, s, traffic, s->udp);
}

static __always_inline struct scratch *scratch(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&scratches, &only);
}

static __always_inline void observe(struct __sk_buff *skb, struct scratch *s, bool egress)
{
	if (unlikely(s->busy)) { // a real-time kernel has preempted the program
		__sync_fetch_and_add(&lost, 1);
		return;
	}
	s->busy = true;
	forget();
	take(skb, s, egress);
	forget();
	s->busy = false;
}

SEC("tc")
int ackd_tcx(struct __sk_buff *skb)
{
	struct scratch *s = scratch();

	if (!s)
		return NEXT_PROGRAM;

	bool egress = s->egress;
	s->egress = false;
	// The host's own copy of a multicast packet has been seen on its way out.
	if (likely(skb->pkt_type != PACKET_LOOPBACK))
		observe(skb, s, egress);
	return NEXT_PROGRAM;
}

// A packet does not say at which hook it is, and to load the whole program for
// each would take twice as long.
SEC("tc")
int ackd_egress(struct __sk_buff *skb)
{
	struct scratch *s = scratch();

	if (s) {
		s->egress = true;
		bpf_tail_call(skb, &shared, 0);
		s->egress = false;
	}
	return NEXT_PROGRAM;
}

// The filter's own socket is given nothing: what matters goes through the ring.
SEC("socket")
int ackd_filter(struct __sk_buff *skb)
{
	struct scratch *s = scratch();

	if (s)
		observe(skb, s, skb->pkt_type == PACKET_OUTGOING);
	return 0;
}

// bpf2go writes Go types only for those that the object names.
const struct record *exported_record __attribute__((unused));
const enum sent *exported_sent __attribute__((unused));
const enum record_flag *exported_flag __attribute__((unused));
