// The types and maps that the parts of the program share with each other and
// with the loader. Nothing here is meant to need a kernel newer than 5.15.
//
// On processors that guard against speculative returns, a call costs as much as
// fifty instructions. So an ordinary packet meets no hash table and few helpers.
// A function that is not static is verified once, and not on every path to it,
// at the price of a call and of testing its pointers.
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>
#include <stddef.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define MAX_FRAME (40 + 65535) // an IPv6 header and the most that it can announce
#define MAX_SUBMESSAGES 240    // walked in one packet
#define MAX_PIECES (MAX_SUBMESSAGES + 3)
#define MAX_INTERFACES 256
#define MAX_WRITERS 2048 // on each CPU
#define MAX_OWN 64
#define KINDS 64 // the last stands for every id from there up
#define WINDOW 160

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

// bounded is "x <= limit" in a form that the verifier can follow: clang may
// otherwise test one register and go on to use a copy of it.
#define bounded(x, limit) ({ asm volatile("" : "+r"(x)); likely((x) <= (limit)); })

// forget makes clang read the scratch afresh. The verifier knows nothing about
// what is in a map, so the paths that lead here look alike to it, and it follows
// only one of them further.
#define forget() asm volatile("" ::: "memory")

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
	__u8 pieces;
};

// A piece is followed by `length` bytes that belong at `offset` in the packet.
struct piece {
	__u32 offset;
	__u32 length;
};

// A span is a piece yet to be copied, from `at` in the socket buffer.
struct span {
	struct piece piece;
	__u32 at;
};

struct traffic {
	__u64 packets;
	__u64 bytes;
	__u64 submessages[KINDS];
};

struct interface {
	__u32 ifindex;  // 0 while the slot is free
	__u32 ethernet; // whether packets start with an Ethernet header, or with IP
	struct traffic traffic[2]; // in and out
};

struct guid {
	__u32 prefix[3];
	__u32 entity;
};

enum sent { SENT_DATA, SENT_DATA_FRAG, SENT_HEARTBEAT, SENT_HEARTBEAT_FRAG, SENT_GAP, SENT_KINDS };

struct writer {
	struct guid guid;
	__u64 tick; // of its last packet
	__u64 packets;
	__u64 bytes;
	__u64 sent[SENT_KINDS];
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
	struct guid writer; // the participant whose submessages these are, and its latest writer
	__s32 payload;      // [payload, next) stays in the kernel
	__s32 next;         // the next submessage
	__s32 end;          // of the datagram
	__u16 submessages;
	__u8 flags;  // of enum record_flag
	bool stuck;  // all that follows goes up whole
	bool midway; // the latest writer has been counted a packet
};

// The state of a datagram whose IP fragments are passing.
struct reassembly {
	__u64 started;
	struct walk walk;
	__u32 expected; // the offset of the next fragment in order
	bool foreign;   // not RTPS
};

// The scratch is the working memory of one CPU.
struct scratch {
	struct record record;
	struct walk walk;
	struct flow flow;
	__s32 base;    // where offset 0 lies in the socket buffer
	__s32 decided; // bytes before this offset are in a span, or left out
	__s32 headers; // the size of the IP and UDP headers that segments share, or 0
	__s32 udp;     // where the IP headers end
	__u32 position; // of a fragment's data in its datagram
	__s32 parameter; // the next one of an inline QoS
	__s32 shift; // from the first segment of an offloaded train to the next
	bool last_fragment;
	bool busy;
	bool egress; // set by the program at that hook, for the one that it calls

	__u64 time, tick; // the latest readings of the two clocks
	__u32 burst;      // how often the time was asked for in this tick

	__u32 window_start, window_end; // in the socket buffer
	__u8 window[WINDOW];
	struct span spans[MAX_PIECES];
};

#define MAX_PIECES_SIZE (MAX_FRAME + MAX_PIECES * sizeof(struct piece))

// A draft is where a long record is put together.
struct draft {
	struct record record;
	// The verifier adds the largest offset to the largest length.
	__u8 pieces[MAX_PIECES_SIZE + sizeof(struct piece) + MAX_FRAME];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct scratch));
} scratches SEC(".maps");

// Indexed by CPU, as the value of a per-CPU map cannot hold a whole packet.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); // set by the loader
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct draft));
} drafts SEC(".maps");

// One ring for all CPUs keeps the records in causal order.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096); // set by the loader
} ring SEC(".maps");

// Before it attaches to an interface, the loader puts it in the first free slot
// from its index on.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, MAX_INTERFACES);
	__type(key, __u32);
	__type(value, struct interface);
} interfaces SEC(".maps");

// Each CPU fills its own slots, so one writer may be in several.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, MAX_WRITERS);
	__type(key, __u32);
	__type(value, struct writer);
} writers SEC(".maps");

// The writers of ros_discovery_info so far.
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
	__type(value, struct reassembly);
} reassemblies SEC(".maps");

// The loader puts ackd_tcx here.
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} shared SEC(".maps");

volatile const bool direct; // whether the type of program may point into a packet

// The loader changes these with the host's addresses.
volatile struct endpoint own[MAX_OWN];
volatile __u32 own_count;
volatile __u64 own_ports; // has the bit of each, modulo 64

__u64 lost;    // records that found the ring full
__u64 evicted; // writers that gave their slot to another
