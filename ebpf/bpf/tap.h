// The types and maps that the parts of the program share with each other and
// with the loader. Nothing here needs a kernel newer than 5.15.
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define MAX_FRAME (40 + 65535) // an IPv6 header and the most that it can announce
#define MAX_SUBMESSAGES 256    // walked in one packet
#define MAX_OWN 64

// bounded is "x <= limit" in a form that the verifier can follow: clang may
// otherwise test one register and go on to use a copy of it.
#define bounded(x, limit) ({ asm volatile("" : "+r"(x)); (x) <= (limit); })

enum direction { INGRESS, EGRESS };

enum record_flag {
	RECORD_EGRESS = 1 << 0,
	RECORD_COUNTED = 1 << 1,  // the datagram and its first `submessages` are counted
	RECORD_FINISHED = 1 << 2, // all of its submessages are
	RECORD_SETTLED = 1 << 3,  // and were so after its first packet
	RECORD_SEGMENT = 1 << 4,  // the headers' lengths are those of an offloaded train
	RECORD_OWN = 1 << 5,      // comes up only to be counted
};

// A record in the ring is one IP packet: this header, then pieces.
struct record {
	__u64 time; // CLOCK_MONOTONIC
	__u32 lost; // records that the ring has refused so far
	__u32 ifindex;
	__u32 length; // of the packet, with what stays behind
	__u16 submessages;
	__u8 flags;
	__u8 reserved;
};

// A piece is followed by `length` bytes that belong at `offset` in the packet.
struct piece {
	__u32 offset;
	__u32 length;
};

#define MAX_PIECES_SIZE (MAX_FRAME + (MAX_SUBMESSAGES + 3) * sizeof(struct piece))

struct traffic {
	__u64 packets;
	__u64 bytes;
	__u64 submessages[256];
};

struct interface {
	__u64 ethernet; // whether packets start with an Ethernet header, or with IP
	struct traffic traffic[2];
};

struct guid {
	__u32 prefix[3];
	__u32 entity;
};

struct writer {
	__u64 data;
	__u64 data_frags;
	__u64 bytes;
};

// An address is IPv6 or IPv4-mapped. Addresses and ports are in network order.
struct address {
	__u32 word[4];
};

struct endpoint {
	struct address address;
	__u32 port;
};

// A flow names the fragments of one datagram at one place.
struct flow {
	struct address source, destination;
	__u32 id;
	__u32 ifindex;
	__u32 direction;
};

// A walk is the progress through one datagram. Its offsets count from the IP
// header of the packet in hand. Between fragments they count from the data of
// the next one.
struct walk {
	__u32 prefix[3]; // of the participant whose submessages these are
	__s32 payload;   // [payload, next) stays in the kernel
	__s32 next;      // the next submessage
	__s32 end;       // of the datagram
	__u16 submessages;
	__u8 flags; // of enum record_flag
	bool stuck; // all that follows goes up whole
};

// A train is a datagram whose fragments are passing.
struct train {
	__u64 started;
	struct walk walk;
	__u32 expected; // the offset of the next fragment in order
	bool foreign;   // not RTPS
};

// The scratch is the working memory of one CPU.
struct scratch {
	struct flow flow;
	struct walk walk;
	__s32 base;    // where offset 0 lies in the socket buffer
	__s32 decided; // bytes before this offset are in the record, or left out
	__u32 used;    // of pieces
	__s32 headers; // the size of the IP and UDP headers that segments share
	bool last_fragment;
	__u16 ethertype;
	__u32 window[12];
	struct record record;
	// The verifier adds the largest offset to the largest length.
	__u8 pieces[MAX_PIECES_SIZE + sizeof(struct piece) + MAX_FRAME];
};

// Indexed by CPU, as the value of a per-CPU map cannot hold a whole packet.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); // set by the loader
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct scratch));
} scratches SEC(".maps");

// One ring for all CPUs keeps the records in causal order.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096); // set by the loader
} ring SEC(".maps");

// The loader adds an interface before it attaches to it.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); // set by the loader
	__type(key, __u32);
	__type(value, struct interface);
} interfaces SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(max_entries, 1); // set by the loader
	__type(key, struct guid);
	__type(value, struct writer);
} writers SEC(".maps");

// The writers of ros_discovery_info that have sent a sample in fragments.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, struct guid);
	__type(value, __u8);
} graph_writers SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, struct flow);
	__type(value, struct train);
} trains SEC(".maps");

volatile const struct endpoint own[MAX_OWN];
volatile const __u32 own_count;

__u64 lost;     // records that found the ring full
__u64 unlisted; // submessages of writers that found their table full

// look loads the packet from offset on into the window, as far as either goes.
static __always_inline bool look(struct __sk_buff *skb, struct scratch *s, __s32 offset, __s32 end)
{
	__u64 n = (__u32)(end - offset);

	if (n > sizeof(s->window))
		n = sizeof(s->window);
	if (!bounded(n, sizeof(s->window)) || n == 0)
		return false;
	return bpf_skb_load_bytes(skb, s->base + offset, s->window, n) == 0;
}
