// Building a record from the parts of a packet that matter, and passing it up.
#pragma once

#include "tap.h"

// rewind_record forgets what was decided about the packet in hand.
static __always_inline void rewind_record(struct scratch *s)
{
	s->used = 0;
	s->decided = 0;
}

// keep adds the undecided bytes before end to the record.
static __always_inline void keep(struct __sk_buff *skb, struct scratch *s, __s32 end)
{
	__u64 used = s->used, n = (__u32)(end - s->decided);

	if (!bounded(n, MAX_FRAME) || n == 0 || !bounded(used, MAX_PIECES_SIZE))
		return;
	struct piece *piece = (void *)&s->pieces[used];
	piece->offset = s->decided;
	piece->length = n;
	bpf_skb_load_bytes(skb, s->base + s->decided, piece + 1, n);
	s->used = used + sizeof(*piece) + n;
	s->decided = end;
}

// leave keeps [from, to) out of the record.
static __always_inline void leave(struct __sk_buff *skb, struct scratch *s, __s32 from, __s32 to)
{
	if (from >= to || from >= (__s32)s->record.length)
		return;
	keep(skb, s, from);
	s->decided = to;
}

// submit passes the record up, with all of the packet that was not left out.
//
// The kernel signals the ring only when its reader has caught up, and the
// reader then pauses, so a burst costs one wake-up.
static __always_inline void submit(struct __sk_buff *skb, struct scratch *s)
{
	keep(skb, s, s->record.length);
	s->record.flags |= s->walk.flags;
	s->record.submessages = s->walk.submessages;
	s->record.time = bpf_ktime_get_ns();
	// A loss is counted before its packet moves on. So whatever that packet
	// causes carries the new count, on any CPU.
	s->record.lost = *(volatile __u64 *)&lost;

	__u64 used = s->used;
	if (!bounded(used, MAX_PIECES_SIZE) ||
	    bpf_ringbuf_output(&ring, &s->record, sizeof(s->record) + used, 0))
		__sync_fetch_and_add(&lost, 1);
}
