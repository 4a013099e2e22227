/* Discards the repeat copies of RTP packets on listeners' legs.
 *
 * The first copy of a packet is "claimed": it is passed on behalf of all listeners, and the
 * copies that follow are dropped. Whatever is passed is filtered again before it is sent, so
 * passing a copy is always safe, and a copy is passed whenever there is doubt.
 */
#pragma once

#include "checksum.h"
#include "side.h"

/* A claim lapses with its epoch of 2^28 ns, long before the gateway's own filter
 * forgets a stream. So what is dropped here would have been dropped there.
 */
#define EPOCH_SHIFT 28

/* A slot of the ring holds 40 bits for the packet's header, 16 for the sum of its speech, and 8
 * for the time of the claim. It is one word, so that receive queues need no lock: two that race
 * both pass.
 */
#define HEADER_SHIFT 24
#define SPEECH_SHIFT 8

/* Another leg's packet within SAME_PACKET time units of the claim is a copy whatever its payload,
 * since copies may differ in a header extension. Any other must have the claim's payload too.
 */
#define SAME_PACKET 10

/* If a leg's claims have gone unread for PATIENCE time units, something
 * between here and the socket is dropping its packets: a firewall rule, perhaps. That
 * must not silence the other listeners, so for DISTRUST ns the subchannel's copies
 * all pass. Each later claim of the leg does the same, until the worker reads from it.
 */
#define PATIENCE 60
/* Well before that, when the next packet comes, the leg leaves the claim to another. */
#define OVERDUE 10
#define DISTRUST 2000000000ULL

/* Announces a claim to the worker, and reports whether it stands.
 *
 * A worker that wants a leg back changes its state and then reads its claim.
 * We write the claim and then read the state. With a full barrier between
 * each pair, either the worker waits for this packet, or we do not claim it.
 */
static __always_inline bool claim(struct side *side, __u32 place, struct subchannel *sub, __u32 packet, __u64 now)
{
	__u32 time = now >> TIME_SHIFT | 1, since = READ_ONCE(side->unread_since);
	if (!since) {
		side->unread_since = time;
	} else if ((__s32)(time - since) > PATIENCE) {
		sub->distrusted_until = now + DISTRUST;
		return false;
	} else if ((__s32)(time - since) > OVERDUE) {
		return false;
	}
	__sync_lock_test_and_set(&side->claim, packet);
	return (READ_ONCE(side->state) & PLACE) == place;
}

/* Reports whether the frame is a repeat, which has then been counted. */
static __always_inline bool is_repeat(void *ctx, enum hook hook)
{
	struct headers copy;
	struct packet p = {.ctx = ctx, .hook = hook};
	if (!parse_udp(&p, &copy, MAX_VLAN_TAGS))
		return false;

	struct found found;
	struct side *side = find_sender(&p, &found);
	if (!side || found.place < FIRST_SUBCHANNEL)
		return false;
	struct subchannel *sub = element(&subchannels, found.place - FIRST_SUBCHANNEL);
	__u64 now = bpf_ktime_get_coarse_ns();
	if (!sub || now < sub->distrusted_until || !is_renewed(side, now, LEASE))
		return false;

	/* A sender whose numbers go back may have begun again with packets that the ring holds. */
	__u32 before = side->latest, packet = claim_of(p.rtp);
	side->latest = packet;
	if ((before ^ packet) >> 16 == 0 && (__s16)(packet - before) < 0)
		__sync_fetch_and_add(&sub->salt, 1);

	__u16 sequence = bpf_ntohs(p.rtp->sequence);
	__u64 context = (__u64)READ_ONCE(sub->salt) << 40 ^ now >> EPOCH_SHIFT << 16 ^ sequence;
	__u64 header = ((__u64)p.rtp->ssrc << 32 | p.rtp->timestamp) + context * GOLDEN;
	header = (header ^ header >> 32) * GOLDEN >> HEADER_SHIFT;
	__u64 *slot = &sub->ring[(sequence + (p.rtp->ssrc * GOLDEN >> 48)) % RING_SLOTS], claimed = READ_ONCE(*slot);
	__u8 time = now >> TIME_SHIFT;

	bool is_new = claimed >> HEADER_SHIFT != header;
	if (is_new || before == packet || (__u8)(time - claimed) > SAME_PACKET) {
		int sum = sum_datagram(&p, sizeof(*p.udp) + sizeof(*p.rtp));
		__u16 speech = sum + p.udp_length;
		if (sum >= 0 && is_new && check(&p, sum) != DAMAGED && claim(side, found.place, sub, packet, now))
			READ_ONCE(*slot) = header << HEADER_SHIFT | (__u64)speech << SPEECH_SHIFT | time;
		if (sum < 0 || is_new || speech != (__u16)(claimed >> SPEECH_SHIFT))
			return false;
	}

	/* The claim may have been this very copy, mirrored or flooded to where the
	 * stack ignores it.
	 */
	if (READ_ONCE(side->claim) == packet)
		return false;

	note_taken(sub, now);
	count(side, packet, payload_length(&p), now);
	add_to_tally(DISCARDED + 2 * sub->bearer, payload_length(&p));
	return true;
}
