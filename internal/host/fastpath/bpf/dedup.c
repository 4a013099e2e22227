/* Discards, in the driver, the repeat copies of RTP packets on listeners' legs.
 *
 * The first copy of a packet is "claimed": it is passed to the gateway on
 * behalf of all listeners, and the copies that follow are dropped. The gateway
 * still filters what it reads, so passing a copy is always safe, and this program
 * passes a copy whenever it is in doubt.
 */
#include "parse.h"

#define READ_ONCE(x) (*(volatile typeof(x) *)&(x))
#define GOLDEN 0x9e3779b97f4a7c15ULL

/* A claim lapses with its epoch of 2^28 ns, long before the gateway's own filter
 * forgets a stream. So what is dropped here would have been dropped there.
 */
#define EPOCH_SHIFT 28

/* If a leg's claims have gone unread for PATIENCE units of 2^20 ns, something
 * between here and the socket is dropping its packets: a firewall rule, perhaps. That
 * must not silence the other listeners, so for DISTRUST ns the subchannel's copies
 * all pass. Each later claim of the leg does the same, until the worker reads from it.
 */
#define PATIENCE 60
#define DISTRUST 2000000000ULL

/* An entry lapses when it has not been renewed for LEASE units of 2^20 ns. A worker's
 * clock is finer than ours, so a renewal may seem to be up to SKEW units ahead.
 */
#define LEASE 1000
#define SKEW 50

/* Returns the entry at an index and its subchannel field, if it is the flow's and
 * its copies may be dropped.
 */
static __always_inline struct leg *try_leg(__u32 index, const struct flow *f, __u32 *subchannel)
{
	index &= leg_mask;
	struct leg *leg = bpf_map_lookup_elem(&legs, &index);
	if (!leg)
		return 0;
	*subchannel = READ_ONCE(leg->subchannel);
	__u32 differs = READ_ONCE(leg->flow.ports) ^ f->ports;
	for (int i = 0; i < 4; i++)
		differs |= READ_ONCE(leg->flow.address[i]) ^ f->address[i];
	/* The second read rules out an entry that was given to another leg meanwhile. */
	return !differs && *subchannel >= FIRST_SUBCHANNEL && *subchannel == READ_ONCE(leg->subchannel) ? leg : 0;
}

/* A leg's first choice of entry goes by its ports, so that one controlling
 * function's legs lie close together: scattered over the table, each lookup would
 * miss the TLB, and that costs more than all the rest of this program. Its other
 * choices are scattered. This must agree with candidateEntries in tables.go.
 */
static __always_inline struct leg *find_leg(const struct packet *p, __u32 *subchannel)
{
	const struct flow *f = &p->flow;
	__u64 hash = 0;
	for (int i = 0; i < 4; i++)
		hash = (hash ^ hash >> 32 ^ f->address[i]) * GOLDEN;
	struct leg *leg = try_leg((hash >> 32) + (bpf_ntohs(p->udp->source) + bpf_ntohs(p->udp->dest)) / 2, f, subchannel);

	hash = (hash ^ hash >> 32 ^ f->ports) * GOLDEN;
	for (int i = 0; i < PROBES && !leg; i++)
		leg = try_leg((hash >> 40) + i, f, subchannel);
	return leg;
}

/* Must agree with Received in tables.go. */
static __always_inline __u32 claim_of(const struct rtphdr *rtp)
{
	return bpf_ntohl(rtp->ssrc) << 17 | 1 << 16 | bpf_ntohs(rtp->sequence);
}

/* Announces a claim to the worker, and reports whether it stands.
 *
 * A worker that wants a leg back clears its subchannel and then reads its claim.
 * We write the claim and then read the subchannel. With a full barrier between
 * each pair, either the worker waits for this packet, or we do not claim it.
 */
static __always_inline bool claim(struct leg *leg, __u32 subchannel, struct subchannel *sub, const struct rtphdr *rtp, __u64 now)
{
	__u32 time = now >> 20 | 1, since = READ_ONCE(leg->unread_since);
	if (!since) {
		leg->unread_since = time;
	} else if ((__s32)(time - since) > PATIENCE) {
		sub->distrusted_until = now + DISTRUST;
		return false;
	}
	__sync_lock_test_and_set(&leg->claim, claim_of(rtp));
	return READ_ONCE(leg->subchannel) == subchannel;
}

/* Reports whether a leg's packet is numbered lower than its last one from the same
 * sender. That sender may have begun again with packets that the ring holds.
 */
static __always_inline bool goes_back(struct leg *leg, const struct rtphdr *rtp)
{
	__u32 before = leg->latest, latest = claim_of(rtp);
	leg->latest = latest;
	return (before ^ latest) >> 16 == 0 && (__s16)(latest - before) < 0;
}

/* Returns a packet's length and its last octets. They tell a new talker's packet from an old
 * one with the same header.
 */
static __always_inline __u64 sample_payload(struct xdp_md *ctx, const struct packet *p)
{
	__u64 tail = 0;
	bpf_xdp_load_bytes(ctx, (void *)p->udp - p->data + p->udp_length - sizeof(tail), &tail, sizeof(tail));
	return tail + p->udp_length;
}

SEC("xdp.frags")
int mbmsgw_dedup(struct xdp_md *ctx)
{
	struct headers copy;
	struct packet p = {};
	if (!find_headers(ctx, &copy, &p) || !parse(&p))
		return XDP_PASS;

	__u32 subchannel;
	struct leg *leg = find_leg(&p, &subchannel);
	if (!leg)
		return XDP_PASS;
	__u32 index = subchannel - FIRST_SUBCHANNEL;
	struct subchannel *sub = bpf_map_lookup_elem(&subchannels, &index);
	if (!sub)
		return XDP_PASS;

	__u64 now = bpf_ktime_get_coarse_ns();
	if (now < sub->distrusted_until || (__u32)(now >> 20) + SKEW - READ_ONCE(leg->renewed) > LEASE + SKEW)
		return XDP_PASS;
	if (goes_back(leg, p.rtp))
		__sync_fetch_and_add(&sub->salt, 1);

	/* One word, so that receive queues need no lock: two that race both pass. */
	__u16 sequence = bpf_ntohs(p.rtp->sequence);
	__u64 context = (__u64)READ_ONCE(sub->salt) << 40 ^ now >> EPOCH_SHIFT << 16 ^ sequence;
	__u64 fingerprint = ((__u64)p.rtp->ssrc << 32 | p.rtp->timestamp) + context * GOLDEN;
	fingerprint = fingerprint * GOLDEN + sample_payload(ctx, &p);
	__u64 *slot = &sub->ring[(sequence + (p.rtp->ssrc * GOLDEN >> 48)) % RING_SLOTS];

	if (READ_ONCE(*slot) != fingerprint) {
		if (intact(ctx, &p) && claim(leg, subchannel, sub, p.rtp, now))
			READ_ONCE(*slot) = fingerprint;
		return XDP_PASS;
	}

	/* The claim may have been this very copy, mirrored or flooded to where the
	 * stack ignores it.
	 */
	if (READ_ONCE(leg->claim) == claim_of(p.rtp))
		return XDP_PASS;

	if (sub->last_drop != now) /* usually equal, so the cache line can stay shared */
		sub->last_drop = now;
	__u32 bearer = sub->bearer;
	struct tally *tally = bpf_map_lookup_elem(&discarded, &bearer);
	if (tally) {
		tally->packets++;
		tally->bytes += p.udp_length - sizeof(*p.udp);
	}
	return XDP_DROP;
}
