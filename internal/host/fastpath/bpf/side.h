/* Finds the entry of the side that a packet belongs to, and counts its traffic. */
#pragma once

#include "parse.h"

#define GOLDEN 0x9e3779b97f4a7c15ULL

/* A listener's entry lapses when it has not been renewed for LEASE time units. A worker's clock
 * is finer than ours, so a renewal may seem to be up to SKEW units ahead.
 */
#define LEASE 1000
#define SKEW 50

/* A sequence number further from the highest than this begins a new count (RFC 3550 appendix A.1). */
#define MAX_DROPOUT 3000
#define MAX_MISORDER 100

/* An entry's index, and the PLACE of its state when it was found. */
struct found {
	__u32 index, place;
};

/* Returns the entry in a slot, if it is the flow's. */
static __always_inline struct side *try_side(__u32 slot, const struct flow *f, __u32 at, struct found *found)
{
	struct slots *pair = element(&slots, (slot & slot_mask) / 2);
	if (!pair)
		return 0;
	__u32 index = READ_ONCE(pair->pair[slot % 2]) - 1;
	struct side *side = element(&sides, index);
	if (!side)
		return 0;
	__u32 state = READ_ONCE(side->state);
	*found = (struct found){index, state & PLACE};
	__u32 differs = (READ_ONCE(side->flow.ports) ^ f->ports) | ((state & AT_CLIENT_ADDRESS) ^ at);
	for (int i = 0; i < 4; i++)
		differs |= READ_ONCE(side->flow.address[i]) ^ f->address[i];
	/* The second read rules out an entry that was given to another side meanwhile. */
	return !differs && state && state == READ_ONCE(side->state) ? side : 0;
}

/* A side's first choice of slot goes by its ports, so that one controlling function's legs lie
 * close together. Its other choices are scattered. This must agree with candidateSlots in tables.go.
 */
static __always_inline struct side *find_side(const __u32 remote[4], __be16 remote_port, const __u32 local[4],
					      __be16 local_port, struct found *found)
{
	__u32 at = 0;
	if (bpf_ntohs(local_port) < first_port || bpf_ntohs(local_port) > last_port)
		return 0;
	if (!same_address(local, controlling_address)) {
		if (!same_address(local, client_address))
			return 0;
		at = AT_CLIENT_ADDRESS;
	}

	struct flow f = {{remote[0], remote[1], remote[2], remote[3]}, remote_port | (__u32)local_port << 16};
	__u64 hash = 0;
	for (int i = 0; i < 4; i++)
		hash = (hash ^ hash >> 32 ^ f.address[i]) * GOLDEN;
	struct side *side = try_side((hash >> 32) + (bpf_ntohs(remote_port) + bpf_ntohs(local_port)) / 2, &f, at, found);

	hash = (hash ^ hash >> 32 ^ f.ports) * GOLDEN;
	for (int i = 0; i < PROBES && !side; i++)
		side = try_side((hash >> 40) + i, &f, at, found);
	return side;
}

/* Returns the side from which an RTP packet has come. */
static __always_inline struct side *find_sender(const struct packet *p, struct found *found)
{
	return is_rtp(p) ? find_side(p->source, p->udp->source, p->destination, p->udp->dest, found) : 0;
}

/* Reports whether a listener's entry has been renewed within so many time units. */
static __always_inline bool is_renewed(const struct side *side, __u64 now, __u32 within)
{
	return (__u32)(now >> TIME_SHIFT) + SKEW - READ_ONCE(side->renewed) <= within + SKEW;
}

/* Must agree with claimOf in side.go. */
static __always_inline __u32 claim_of(const struct rtphdr *rtp)
{
	return bpf_ntohl(rtp->ssrc) << 17 | 1 << 16 | bpf_ntohs(rtp->sequence);
}

/* Counts a packet that will not reach the worker. It must agree with count in side.go. */
static __always_inline void count(struct side *side, __u32 packet, __u32 length, __u64 now)
{
	__u32 highest = READ_ONCE(side->highest);
	__s16 step = packet - highest;
	bool continues = (packet ^ highest) >> 16 == 0 && step > -MAX_MISORDER && step < MAX_DROPOUT;
	if (continues && step != 0 && step != 1)
		__sync_fetch_and_add(&side->lost, step > 0 ? step - 1 : -1);
	if (!continues || step > 0)
		side->highest = packet;
	__sync_fetch_and_add(&side->packets, 1);
	__sync_fetch_and_add(&side->bytes, length);
	side->last_packet = now >> TIME_SHIFT;
}

/* Notes the time for T15. */
static __always_inline void note_taken(struct subchannel *sub, __u64 now)
{
	if (sub->last_taken != now) /* usually equal, so the cache line can stay shared */
		sub->last_taken = now;
}
