/* Learns how to forward, by watching the workers' own packets leave.
 *
 * A packet that reaches an interface has been through the routing rules, the firewall, IPsec and
 * the neighbour table. If it is still the packet that the worker sent, its interface and headers
 * are a way for the next packets of that flow. So there is no second router here that could
 * disagree with the first, and a flow that the host blocks, translates or encrypts has no way.
 */
#pragma once

#include "side.h"

static __always_inline bool is_multicast(const __u32 address[4])
{
	return is_ipv4(address) ? bpf_ntohl(address[3]) >> 28 == 0xe : bpf_ntohl(address[0]) >> 24 == 0xff;
}

/* local is where to put the packet's source address, or null. */
static __always_inline void learn_way(struct way *way, __u32 *local, const struct packet *p)
{
	struct __sk_buff *skb = p->ctx;
	__u32 now = bpf_ktime_get_coarse_ns() >> TIME_SHIFT | 1;
	if (p->ip + sizeof(struct iphdr) > p->end)
		return;
	/* A bond or a bridge sees a packet before its port does, and is the one to send to. */
	if (READ_ONCE(way->learned) == now) {
		if (way->longest < payload_length(p))
			way->longest = payload_length(p);
		return;
	}
	__sync_lock_test_and_set(&way->learned, 0);
	way->ifindex = skb->ifindex;
	way->priority = skb->priority;
	way->mark = skb->mark;
	__builtin_memcpy(way->macs, (__u16 *)p->data, sizeof(way->macs));
	way->first_word = *(__u32 *)p->ip;
	way->longest = payload_length(p);
	way->dont_fragment = p->is_ipv4 && ((struct iphdr *)p->ip)->frag_off;
	way->ttl = p->is_ipv4 ? ((struct iphdr *)p->ip)->ttl : ((struct ipv6hdr *)p->ip)->hop_limit;
	for (int i = 0; local && i < 4; i++)
		local[i] = p->source[i];
	__sync_lock_test_and_set(&way->learned, now);
}

static __always_inline void learn(struct __sk_buff *skb)
{
	struct headers copy;
	struct packet p = {.ctx = skb, .hook = TC};
	if (skb->ingress_ifindex || skb->vlan_present || !parse_udp(&p, &copy, 0))
		return;

	struct found found;
	struct side *side = find_side(p.destination, p.udp->dest, p.source, p.udp->source, &found);
	if (side) {
		learn_way(&side->way, 0, &p);
		return;
	}

	__u64 cookie = bpf_get_socket_cookie(skb);
	struct outlet *outlet = bpf_map_lookup_elem(&outlets, &cookie);
	if (!outlet || p.udp->source != outlet->far.ports >> 16)
		return;
	if (outlet->is_tunnel ? p.udp->dest == (__be16)outlet->far.ports && same_address(p.destination, outlet->far.address) :
				is_multicast(p.destination) && is_rtp(&p))
		learn_way(&outlet->way, outlet->local, &p);
}

/* Copies a way, if it is younger than so many time units and the host has not changed since. */
static __always_inline bool read_way(struct way *to, const struct way *way, __u32 lifetime, const struct settings *host, __u64 now)
{
	__u32 learned = READ_ONCE(way->learned);
	barrier();
	*to = *way;
	barrier();
	__u64 time = now >> TIME_SHIFT | 1;
	__u32 age = (__u32)time - learned;
	return learned && learned == READ_ONCE(way->learned) && age < lifetime &&
	       (time - age - 1) << TIME_SHIFT > READ_ONCE(host->changed_at);
}
