/* The Internet checksum (RFC 1071). Sums are of words as they lie in memory. */
#pragma once

#include "parse.h"

#define CHUNK 64

static __always_inline __u16 fold(__u64 sum)
{
	sum = (sum >> 32) + (sum & 0xffffffff);
	sum = (sum >> 16) + (sum & 0xffff);
	sum = (sum >> 16) + (sum & 0xffff);
	return (sum >> 16) + sum;
}

static __always_inline __u64 sum_words(const void *words, int count)
{
	__u64 sum = 0;
	for (int i = 0; i < count; i++)
		sum += ((const __u32 *)words)[i];
	return sum;
}

/* It serves both IP versions, because the words of ::ffff add nothing to a ones' complement sum. */
static __always_inline __u64 sum_pseudo_header(const __u32 source[4], const __u32 destination[4], __be16 udp_length)
{
	return sum_words(source, 4) + sum_words(destination, 4) + bpf_htons(IPPROTO_UDP) + udp_length;
}

/* Returns the folded sum of a datagram from some octet on, or -1. It works in large chunks,
 * because a loop over words takes the verifier a third of a second.
 */
static __always_inline int sum_datagram(const struct packet *p, __u32 from)
{
	__u64 sum = 0;
	for (__u32 done = from; done < MAX_UDP_LENGTH && done < p->udp_length; done += CHUNK) {
		__be32 chunk[CHUNK / 4] = {};
		__u32 left = p->udp_length - done;
		if (load_bytes(p, p->udp_offset + done, chunk, left < CHUNK ? left : CHUNK, CHUNK))
			return -1;
		sum += (__u32)bpf_csum_diff(0, 0, chunk, CHUNK, 0);
	}
	return fold(sum);
}

/* What a packet's checksums say of it. */
enum soundness {
	DAMAGED,
	SOUND,
	/* The UDP checksum is only the pseudo-header's sum. A sender on this machine leaves it so
	 * for the hardware to finish, and a virtual interface passes it on like that.
	 */
	UNFINISHED,
	/* It fits both of the above, as one checksum in 65,536 does. */
	AMBIGUOUS,
};

/* speech_sum is the sum of all that follows the fixed RTP header. */
static __always_inline enum soundness check(const struct packet *p, __u64 speech_sum)
{
	if (p->is_ipv4 && (p->ip + sizeof(struct iphdr) > p->end || fold(sum_words(p->ip, 5)) != 0xffff))
		return DAMAGED;
	if (!p->udp->check)
		return p->is_ipv4 ? SOUND : DAMAGED; /* Only IPv4 may go without. */
	__u64 pseudo = sum_pseudo_header(p->source, p->destination, p->udp->len);
	bool is_right = fold(pseudo + sum_words(p->udp, 5) + speech_sum) == 0xffff;
	if (p->udp->check == fold(pseudo))
		return is_right ? AMBIGUOUS : UNFINISHED;
	return is_right ? SOUND : DAMAGED;
}
