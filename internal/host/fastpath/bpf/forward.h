/* Sends RTP on for the workers: by unicast to a leg's other side, or on a subchannel.
 *
 * A worker grants a stream when it has sent one of its packets. The kernel takes over only with
 * the very next packet, so it overtakes none that still waits in a socket. Whatever it does not
 * send goes to the worker unchanged.
 */
#pragma once

#include <linux/if_packet.h>

#include "learn.h"
#include "rewrite.h"

/* The verdicts of a TCX program, which older headers lack. */
enum verdict { NEXT_PROGRAM = -1, DROP = 2, REDIRECT = 7 };
#define NET_XMIT_CN 2 /* The queue has taken the packet, but is congested. */

#define NS_PER_SECOND 1000000000ULL

/* The lifetimes of ways, in time units. That to a peer is renewed whenever its grant expires.
 * That of a bearer is short, because the worker's own packets are what shows a fault of the link.
 */
#define WAY_TO_PEER 20000
#define WAY_TO_BEARER 30

/* A listener's packet goes to the worker, to be renewed, this long after the last renewal. */
#define RENEW_AFTER 700

static __always_inline bool may_arrive_by(const struct settings *host, bool from_client, __u32 ifindex)
{
	for (int i = 0; i < MAX_INGRESS && host->ingress[from_client][i]; i++)
		if (host->ingress[from_client][i] == ifindex)
			return true;
	return false;
}

static __always_inline enum verdict refused(const struct draft *d, bool from_client)
{
	add_to_tally(REFUSED + from_client, d->length);
	return DROP;
}

/* Reports whether the draft's packet may be relayed under a grant, and addresses it. */
static __always_inline bool address_to_peer(struct draft *d, struct side *side, __u64 grant, const struct settings *host, __u64 now)
{
	const struct rtphdr *rtp = (void *)d->payload;
	struct side *to = element(&sides, READ_ONCE(side->other) - 1);
	if (!to || grant >> 32 != bpf_ntohl(rtp->ssrc) || (!(grant & ANY_NUMBER) && (__u16)grant != bpf_ntohs(rtp->sequence)) ||
	    READ_ONCE(side->expires) - (__u32)(now >> TIME_SHIFT) > WAY_TO_PEER || side->meter >= now + NS_PER_SECOND ||
	    !read_way(&d->outer.way, &to->way, WAY_TO_PEER, host, now) || d->length > d->outer.way.longest)
		return false;
	for (int i = 0; i < 4; i++) {
		d->outer.source[i] = grant & FROM_CLIENT ? controlling_address[i] : client_address[i];
		d->outer.destination[i] = to->flow.address[i];
	}
	d->outer.destination_port = to->flow.ports;
	d->outer.source_port = to->flow.ports >> 16;
	return true;
}

static __always_inline enum verdict relay(struct __sk_buff *skb, struct draft *d, struct side *side, __u64 grant,
					  const struct settings *host)
{
	__u64 now = bpf_ktime_get_coarse_ns();
	if (!address_to_peer(d, side, grant, host, now)) {
		/* The packets that follow must not overtake this one. */
		__sync_val_compare_and_swap(&side->grant, grant, 0);
		return NEXT_PROGRAM;
	}
	/* A worker ends the grant before it changes the other side, so this shows that the address is right. */
	barrier();
	if ((grant & ANY_NUMBER ? READ_ONCE(side->grant) : __sync_val_compare_and_swap(&side->grant, grant, grant | ANY_NUMBER)) != grant)
		return NEXT_PROGRAM;

	side->meter = (side->meter > now ? side->meter : now) + side->cost;
	count(side, claim_of((void *)d->payload), d->length, now);
	if (!rewrite(skb, false))
		return refused(d, grant & FROM_CLIENT);
	add_to_tally(RELAYED + !!(grant & FROM_CLIENT), d->length);
	return bpf_redirect(d->outer.way.ifindex, 0);
}

/* Sets a multicast group's hardware address (RFC 1112 section 6.4, RFC 2464 section 7). */
static __always_inline void set_group_mac(struct way *way, const __u32 group[4])
{
	__u32 low = is_ipv4(group) ? 0x5e000000 | (bpf_ntohl(group[3]) & 0x7fffff) : bpf_ntohl(group[3]);
	way->macs[0] = bpf_htonl((is_ipv4(group) ? 0x01000000 : 0x33330000) | low >> 16);
	*(__be16 *)&way->macs[1] = bpf_htons(low);
}

static __always_inline void address_to_subchannel(struct draft *d, const struct subchannel *sub, const struct outlet *outlet)
{
	for (int i = 0; i < 4; i++) {
		d->outer.source[i] = outlet->local[i];
		d->outer.destination[i] = outlet->is_tunnel ? outlet->far.address[i] : sub->group[i];
		d->inner.source[i] = outlet->source[i];
		d->inner.destination[i] = sub->group[i];
	}
	d->outer.source_port = outlet->far.ports >> 16;
	d->outer.destination_port = outlet->is_tunnel ? outlet->far.ports : sub->port;
	if (!outlet->is_tunnel) {
		set_group_mac(&d->outer.way, sub->group);
		return;
	}
	/* These must agree with Packet.AppendTo in internal/host/udp. */
	__u32 class = outlet->traffic_class;
	d->inner.source_port = d->inner.destination_port = sub->port;
	d->inner.way.first_word = bpf_htonl(is_ipv4(sub->group) ? 0x45 << 24 | class << 16 : 6 << 28 | class << 20);
	d->inner.way.dont_fragment = true;
	d->inner.way.ttl = outlet->ttl;
}

static __always_inline enum verdict broadcast(struct __sk_buff *skb, struct draft *d, struct side *side, struct subchannel *sub,
					      const struct settings *host)
{
	const struct rtphdr *rtp = (void *)d->payload;
	__u16 sequence = bpf_ntohs(rtp->sequence);
	__u64 now = bpf_ktime_get_coarse_ns(), grant = READ_ONCE(sub->grant);
	if (grant >> 32 != bpf_ntohl(rtp->ssrc) || !(__u16)(grant >> 16) || (__u16)grant != sequence || !is_renewed(side, now, RENEW_AFTER))
		return NEXT_PROGRAM;
	__u64 cookie = READ_ONCE(sub->outlet);
	struct outlet *outlet = bpf_map_lookup_elem(&outlets, &cookie);
	if (!outlet || !read_way(&d->outer.way, &outlet->way, WAY_TO_BEARER, host, now) || !keep_original(skb, d))
		return NEXT_PROGRAM;
	address_to_subchannel(d, sub, outlet);
	if (d->length + (!outlet->is_tunnel ? 0 : is_ipv4(d->inner.destination) ? HEADERS_4 : HEADERS_6) > d->outer.way.longest)
		return NEXT_PROGRAM;

	/* Whoever moves the grant on sends the packet. A worker ends the grant before it sends, and
	 * then reads what has been sent. The digest must agree with that in package mbms.
	 */
	sub->timestamps[sequence % RING_SLOTS] = rtp->timestamp;
	sub->digests[sequence % RING_SLOTS] = d->speech_sum % 0xffff + d->length;
	note_taken(sub, now);
	__u64 rest = ((grant >> 16) - 1) << 16 | (__u16)(sequence + 1);
	if (__sync_val_compare_and_swap(&sub->grant, grant, rest) != grant)
		return NEXT_PROGRAM;

	/* Only a clone is sent with news of its fate. If the link refuses it, the worker gets the
	 * packet, and sends it by unicast if the link refuses it again.
	 */
	long result = rewrite(skb, outlet->is_tunnel) ? bpf_clone_redirect(skb, d->outer.way.ifindex, 0) : -1;
	bool is_sent = result == 0 || result == NET_XMIT_CN;
	if (!is_sent && __sync_val_compare_and_swap(&sub->grant, rest, grant) == rest && restore(skb))
		return NEXT_PROGRAM;

	side->unread_since = 0;
	__sync_val_compare_and_swap(&side->claim, claim_of(rtp), 0);
	count(side, claim_of(rtp), d->length, now);
	if (!is_sent)
		return refused(d, false);
	add_to_tally(BROADCAST + 2 * sub->bearer, d->length);
	return DROP;
}

/* The second half of forward_with is a global function, so that the verifier checks it once. index is
 * that of the side from which the draft's packet has come.
 */
__noinline int send_draft(struct __sk_buff *skb, __u32 index, __u32 place)
{
	struct settings *host = element(&settings, 0);
	struct draft *d = element(&drafts, 0);
	struct side *side = element(&sides, index);
	if (!host || !d || !side)
		return NEXT_PROGRAM;
	__u64 grant = place >= FIRST_SUBCHANNEL ? 0 : READ_ONCE(side->grant);
	if (!may_arrive_by(host, grant & FROM_CLIENT, skb->ifindex))
		return NEXT_PROGRAM;
	if (grant)
		return relay(skb, d, side, grant, host);
	struct subchannel *sub = element(&subchannels, place - FIRST_SUBCHANNEL);
	return sub ? broadcast(skb, d, side, sub, host) : NEXT_PROGRAM;
}

static __always_inline enum verdict forward_with(struct __sk_buff *skb, struct draft *d)
{
	struct packet p = {.ctx = skb, .hook = TC};
	if (!parse_udp(&p, &d->split, 0))
		return NEXT_PROGRAM;
	struct found found;
	struct side *side = find_sender(&p, &found);
	if (!side || (found.place < FIRST_SUBCHANNEL && !READ_ONCE(side->grant)))
		return NEXT_PROGRAM;
	if (!read_payload(d, &p)) {
		READ_ONCE(side->grant) = 0;
		return NEXT_PROGRAM;
	}
	return send_draft(skb, found.index, found.place);
}

static __always_inline enum verdict forward(struct __sk_buff *skb)
{
	struct settings *host = element(&settings, 0);
	struct draft *d = element(&drafts, 0);
	/* A tagged frame comes again, on its VLAN's interface. */
	if (!host || !d || !READ_ONCE(host->forwarding) || skb->pkt_type != PACKET_HOST || skb->vlan_present)
		return NEXT_PROGRAM;
	/* On a real-time kernel, one packet's program can interrupt another's on the same CPU. */
	if (__sync_lock_test_and_set(&d->in_use, true))
		return NEXT_PROGRAM;
	enum verdict verdict = forward_with(skb, d);
	barrier();
	READ_ONCE(d->in_use) = false;
	return verdict;
}
