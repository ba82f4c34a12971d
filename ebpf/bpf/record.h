// Choosing the parts of a packet that matter, and passing them up as a record.
#pragma once

#include "packet.h"
#include "tap.h"

// A short record has what comes before one payload, and what follows it.
#define SHORT_HEAD 144
#define SHORT_TAIL 64
#define SHORT_RECORD (sizeof(struct record) + 2 * sizeof(struct piece) + SHORT_HEAD + SHORT_TAIL)

// Each cache line of the ring is a miss, so a single piece gets less room. Over IPv4,
// this takes a timestamp and a DATA, or an ACKNACK.
#define SINGLE_PIECE 96
#define SINGLE_RECORD (sizeof(struct record) + sizeof(struct piece) + SINGLE_PIECE)

#define PRECISE_BURST 64
#define PRECISE_STRIDE 16

// now returns the time. The precise clock costs as much as the rest of the
// program, so in a burst only some packets read it, and those in between share
// the last reading. That is never older than a tick of the kernel.
static __always_inline __u64 now(struct scratch *s)
{
	__u64 tick = bpf_jiffies64();

	if (unlikely(tick != s->tick)) {
		s->tick = tick;
		s->burst = 0;
	}
	if (s->burst < PRECISE_BURST || s->burst % PRECISE_STRIDE == 0)
		s->time = bpf_ktime_get_ns();
	s->burst++;
	return s->time;
}

// rewind_record forgets what was decided about the packet in hand. A segment
// keeps its headers, which lie elsewhere.
static __always_inline void rewind_record(struct scratch *s)
{
	s->record.pieces = s->headers > 0;
	s->decided = s->headers;
}

// keep adds the undecided bytes before end to the record.
static __always_inline void keep(struct scratch *s, __s32 end)
{
	__u64 i = s->record.pieces;

	if (end <= s->decided || !bounded(i, MAX_PIECES - 1))
		return;
	s->spans[i] = (struct span){{s->decided, end - s->decided}, s->base + s->decided};
	s->record.pieces++;
	s->decided = end;
}

// leave keeps [from, to) out of the record.
static __always_inline void leave(struct scratch *s, __s32 from, __s32 to)
{
	if (from >= to || from >= (__s32)s->record.length)
		return;
	keep(s, from);
	s->decided = to;
}

// draft_piece copies a span to a place in the draft, and returns the place after it.
__noinline int draft_piece(struct __sk_buff *skb, struct draft *draft, const struct span *span, __u32 place)
{
	if (!draft || !span)
		return 0;

	__u64 used = place, n = span->piece.length;
	if (!bounded(n, MAX_FRAME) || n == 0 || !bounded(used, MAX_PIECES_SIZE))
		return place;

	struct piece *piece = (void *)&draft->pieces[used];
	*piece = span->piece;
	bpf_skb_load_bytes(skb, span->at, piece + 1, n);
	return used + sizeof(*piece) + n;
}

__noinline int output_long(struct __sk_buff *skb, struct scratch *s)
{
	__u32 cpu = bpf_get_smp_processor_id();
	struct draft *draft = bpf_map_lookup_elem(&drafts, &cpu);
	__u64 used = 0;

	if (!s || !draft)
		return false;
	draft->record = s->record;
	for (__u32 i = 0; i < MAX_PIECES && i < s->record.pieces; i++)
		used = (__u32)draft_piece(skb, draft, &s->spans[i], used);
	return bounded(used, MAX_PIECES_SIZE) && bpf_ringbuf_output(&ring, draft, sizeof(struct record) + used, 0) == 0;
}

// output_short writes straight into the ring, where the room must be of a fixed size.
static __always_inline bool output_short(struct __sk_buff *skb, struct scratch *s)
{
	struct record *record = bpf_ringbuf_reserve(&ring, SHORT_RECORD, 0);

	if (unlikely(!record))
		return false;
	*record = s->record;

	struct piece *first = (void *)(record + 1);
	copy_short(skb, first, &s->spans[0], SHORT_HEAD);
	forget();

	__u64 head = s->spans[0].piece.length;
	if (s->record.pieces == 2 && bounded(head, SHORT_HEAD))
		copy_short(skb, (void *)(first + 1) + head, &s->spans[1], SHORT_TAIL);
	bpf_ringbuf_submit(record, 0);
	return true;
}

static __always_inline bool output_single(struct __sk_buff *skb, struct scratch *s)
{
	struct record *record = bpf_ringbuf_reserve(&ring, SINGLE_RECORD, 0);

	if (unlikely(!record))
		return false;
	*record = s->record;
	copy_short(skb, (void *)(record + 1), &s->spans[0], SINGLE_PIECE);
	bpf_ringbuf_submit(record, 0);
	return true;
}

static __always_inline bool output(struct __sk_buff *skb, struct scratch *s)
{
	__u32 pieces = s->record.pieces, head = s->spans[0].piece.length;

	if (likely(pieces == 1 && head <= SINGLE_PIECE))
		return output_single(skb, s);
	if (likely(head <= SHORT_HEAD && (pieces == 1 || (pieces == 2 && s->spans[1].piece.length <= SHORT_TAIL))))
		return output_short(skb, s);
	return output_long(skb, s);
}

// submit_inline passes the record up, with all of the packet that was not left out.
//
// The kernel signals the ring only when its reader has caught up, and the
// reader then pauses, so a burst costs one wake-up.
static __always_inline void submit_inline(struct __sk_buff *skb, struct scratch *s)
{
	keep(s, s->record.length);
	s->record.flags |= s->walk.flags;
	s->record.submessages = s->walk.submessages;
	s->record.time = now(s);
	// A loss is counted before its packet moves on. So whatever that packet
	// causes carries the new count, on any CPU.
	s->record.lost = *(volatile __u64 *)&lost;
	forget();
	if (!output(skb, s))
		__sync_fetch_and_add(&lost, 1);
}

__noinline int submit(struct __sk_buff *skb, struct scratch *s)
{
	if (s)
		submit_inline(skb, s);
	return 0;
}

// submit_odd leaves a packet with unusual headers to user space.
static __always_inline void submit_odd(struct __sk_buff *skb, struct scratch *s)
{
	s->record.length = skb->len - s->base;
	if (s->record.length <= MAX_FRAME)
		submit(skb, s);
}
