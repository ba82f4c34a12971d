// Reading a packet. Nothing writes to it, nor even makes it linear.
#pragma once

#include "tap.h"

#define MAX_DIRECT 0x7fff // the verifier follows pointers only so far into a packet
#define CHUNK 16

// linear points *p to the n bytes at a place in the socket buffer, if they lie in
// its linear part and the program may see that.
static __always_inline bool linear(struct __sk_buff *skb, __u64 at, __u32 n, const void **p)
{
	if (unlikely(!direct) || !bounded(at, MAX_DIRECT))
		return false;
	*p = (void *)(long)*(volatile __u32 *)&skb->data + at;
	return likely(*p + n <= (void *)(long)*(volatile __u32 *)&skb->data_end);
}

// slide moves the window to a place in the socket buffer.
__noinline int slide(struct __sk_buff *skb, struct scratch *s, __u32 at)
{
	if (!s)
		return 0;

	__u64 n = skb->len - at;
	if (n > WINDOW)
		n = WINDOW;
	s->window_start = s->window_end = at;
	if (bounded(n, WINDOW) && n > 0 && bpf_skb_load_bytes(skb, at, s->window, n) == 0)
		s->window_end += n;
	return 0;
}

// peek points to the n bytes at offset until the next peek, or returns NULL if
// the socket buffer ends before they do.
static __always_inline const void *peek(struct __sk_buff *skb, struct scratch *s, __s32 offset, __u32 n)
{
	__u32 at = s->base + offset;
	const void *p;

	if (linear(skb, at, n, &p)) {
		__builtin_assume(p != NULL);
		return p;
	}
	if (at < s->window_start || at + n > s->window_end)
		slide(skb, s, at);

	__u64 inside = at - s->window_start;
	return at + n <= s->window_end && bounded(inside, WINDOW - n) ? &s->window[inside] : NULL;
}

// look is peek within the packet in hand, past which a frame may be padded.
static __always_inline const void *look(struct __sk_buff *skb, struct scratch *s, __s32 offset, __s32 n)
{
	return likely(offset + n <= (__s32)s->record.length) ? peek(skb, s, offset, n) : NULL;
}

static __always_inline void copy_chunk(void *to, const void *from)
{
	((__u64 *)to)[0] = ((const __u64 *)from)[0];
	((__u64 *)to)[1] = ((const __u64 *)from)[1];
}

// copy_linear copies n bytes without a helper, if it can. The last chunk
// overlaps the one before it, so that no byte past them is taken.
static __always_inline bool copy_linear(struct __sk_buff *skb, void *to, __u32 at, __u32 n, __u32 most)
{
	__u64 last = n - CHUNK;
	const void *from;

	if (!bounded(last, most - CHUNK) || !linear(skb, at + last, CHUNK, &from))
		return false;
	copy_chunk(to + last, from);
	if (!linear(skb, at, CHUNK, &from))
		return false;

	const void *end = (void *)(long)*(volatile __u32 *)&skb->data_end;
#pragma unroll
	for (__u32 i = 0; i < most - CHUNK; i += CHUNK) {
		if (i >= last || unlikely(from + i + CHUNK > end))
			break;
		copy_chunk(to + i, from + i);
	}
	return true;
}

// copy_short copies a span of up to `most` bytes, a multiple of CHUNK.
static __always_inline void copy_short(struct __sk_buff *skb, struct piece *to, const struct span *span, __u32 most)
{
	*to = span->piece;
	if (likely(copy_linear(skb, to + 1, span->at, span->piece.length, most)))
		return;

	__u64 n = span->piece.length;
	if (bounded(n, most) && n > 0)
		bpf_skb_load_bytes(skb, span->at, to + 1, n);
}
