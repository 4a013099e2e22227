/* Gives an RTP packet the headers with which a worker's socket would have sent it. */
#pragma once

#include "checksum.h"

/* The longest RTP packet that is forwarded. bpf_csum_diff takes little more in one call. */
#define MAX_FORWARDED 448

#define HEADERS_4 (sizeof(struct iphdr) + sizeof(struct udphdr))
#define HEADERS_6 (sizeof(struct ipv6hdr) + sizeof(struct udphdr))
#define DONT_FRAGMENT 0x4000

/* The addresses and ports of a datagram that is to be sent, and its way. */
struct envelope {
	__u32 source[4], destination[4];
	__be16 source_port, destination_port;
	struct way way;
};

/* Room to build a frame, from the payload backwards. It is too large for the stack. */
struct draft {
	__u8 headers[2 + ETH_HLEN + 2 * HEADERS_6];
	__u8 payload[MAX_FORWARDED + 4];
	__u8 original[ETH_HLEN + HEADERS_6 + 2]; /* the headers with which the packet came */
	struct envelope outer, inner;
	struct headers split; /* the headers of a frame that is not linear */
	__u32 length; /* of the payload */
	__u32 speech_sum, payload_sum;
	__u32 is_unfinished, came_in_ipv4;
	__u32 in_use;
} __attribute__((aligned(8)));

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct draft);
} drafts SEC(".maps");

/* Copies a packet's payload to the draft, and reports whether it is sound and short enough. */
static __always_inline bool read_payload(struct draft *d, const struct packet *p)
{
	__u64 length = payload_length(p), speech = (length - sizeof(struct rtphdr) + 3) & ~3ULL;
	barrier_var(speech); /* so that the verifier sees its bounds */
	if (speech > MAX_FORWARDED - sizeof(struct rtphdr))
		return false;
	barrier_var(speech);
	*(__u32 *)(d->payload + sizeof(struct rtphdr) + speech - 4) = 0; /* The sum is of whole words. */
	if (load_bytes(p, p->udp_offset + sizeof(*p->udp), d->payload, length, MAX_FORWARDED))
		return false;
	d->length = length;
	d->came_in_ipv4 = p->is_ipv4;
	d->speech_sum = fold((__u32)bpf_csum_diff(0, 0, (__be32 *)(d->payload + sizeof(struct rtphdr)), speech, 0));
	d->payload_sum = fold(d->speech_sum + sum_words(d->payload, 3));

	enum soundness soundness = check(p, d->speech_sum);
	/* A driver may also vouch for a packet whose checksum nobody has finished. */
	d->is_unfinished = soundness == UNFINISHED && bpf_csum_level(p->ctx, BPF_CSUM_LEVEL_QUERY) < 0;
	return soundness == SOUND || soundness == UNFINISHED;
}

/* Writes UDP and IP headers before a payload, and returns their start. It adds them to the
 * payload's length and sum. An unfinished checksum is left for the hardware.
 */
static __always_inline void *wrap(void *payload, __u32 *length, __u64 *sum, const struct envelope *e, __be16 id, bool is_unfinished)
{
	struct udphdr *udp = payload - sizeof(*udp);
	*udp = (struct udphdr){e->source_port, e->destination_port, bpf_htons(*length + sizeof(*udp)), 0};
	__u64 pseudo = sum_pseudo_header(e->source, e->destination, udp->len);
	__u16 finished = ~fold(pseudo + sum_words(udp, 2) + *sum);
	udp->check = is_unfinished ? fold(pseudo) : finished ?: 0xffff;
	*sum += sum_words(udp, 2);

	if (is_ipv4(e->destination)) {
		struct iphdr *ip = payload - HEADERS_4;
		*length += HEADERS_4;
		*(__u32 *)ip = e->way.first_word;
		ip->tot_len = bpf_htons(*length);
		ip->id = e->way.dont_fragment ? 0 : id; /* It matters only without "don't fragment" (RFC 6864). */
		ip->frag_off = e->way.dont_fragment ? bpf_htons(DONT_FRAGMENT) : 0;
		ip->ttl = e->way.ttl;
		ip->protocol = IPPROTO_UDP;
		ip->check = 0;
		ip->saddr = e->source[3];
		ip->daddr = e->destination[3];
		ip->check = ~fold(sum_words(ip, 5)); /* The header now adds nothing to the sum. */
		return ip;
	}
	struct ipv6hdr *ip = payload - HEADERS_6;
	*length += HEADERS_6;
	*(__u32 *)ip = e->way.first_word;
	ip->payload_len = udp->len;
	ip->nexthdr = IPPROTO_UDP;
	ip->hop_limit = e->way.ttl;
	for (int i = 0; i < 4; i++) {
		ip->saddr.in6_u.u6_addr32[i] = e->source[i];
		ip->daddr.in6_u.u6_addr32[i] = e->destination[i];
	}
	*sum += sum_words(ip, 10);
	return ip;
}

/* Makes a frame fit new contents. The UDP header stays where the kernel believes it to be, which
 * is where hardware will finish the checksum.
 */
static __always_inline bool reshape(struct __sk_buff *skb, bool to_ipv4, __u32 length)
{
	__be16 protocol = bpf_htons(to_ipv4 ? ETH_P_IP : ETH_P_IPV6);
	if (skb->protocol != protocol && bpf_skb_change_proto(skb, protocol, 0))
		return false;
	return skb->len == length || !bpf_skb_change_tail(skb, length, 0);
}

/* Copies part of the draft's headers and payload into the frame. */
static __always_inline bool store(struct __sk_buff *skb, __u32 offset, const void *from, __u64 length)
{
	return is_bounded(&length, ETH_HLEN + 2 * HEADERS_6 + MAX_FORWARDED) && !bpf_skb_store_bytes(skb, offset, from, length, 0);
}

/* Replaces the frame by the draft's payload in its outer envelope, and for a tunnel in its inner
 * one too. Only a lack of memory can make it fail. It is a global function, so that the verifier
 * checks it once and not for each path that leads to it.
 */
__noinline int rewrite(struct __sk_buff *skb, int in_tunnel)
{
	struct draft *d = element(&drafts, 0);
	if (!d)
		return false;
	__u32 length = d->length;
	__u64 sum = d->payload_sum;
	void *start = d->payload;
	if (in_tunnel)
		start = wrap(start, &length, &sum, &d->inner, 0, false);
	start = wrap(start, &length, &sum, &d->outer, ((struct rtphdr *)d->payload)->sequence, d->is_unfinished);

	bool to_ipv4 = is_ipv4(d->outer.destination);
	struct ethhdr *ethernet = start - ETH_HLEN;
	__builtin_memcpy((__u16 *)ethernet, (__u16 *)d->outer.way.macs, 2 * ETH_ALEN);
	ethernet->h_proto = bpf_htons(to_ipv4 ? ETH_P_IP : ETH_P_IPV6);
	skb->priority = d->outer.way.priority;
	skb->mark = d->outer.way.mark;

	/* Only a tunnel moves the payload. */
	return reshape(skb, to_ipv4, ETH_HLEN + length) && store(skb, 0, ethernet, ETH_HLEN + length - (in_tunnel ? 0 : d->length));
}

/* Keeps a frame's headers for restore. */
static __always_inline bool keep_original(struct __sk_buff *skb, struct draft *d)
{
	return d->came_in_ipv4 ? !bpf_skb_load_bytes(skb, 0, d->original, ETH_HLEN + HEADERS_4) :
				 !bpf_skb_load_bytes(skb, 0, d->original, ETH_HLEN + HEADERS_6);
}

/* Undoes rewrite. */
__noinline int restore(struct __sk_buff *skb)
{
	struct draft *d = element(&drafts, 0);
	if (!d)
		return false;
	__u32 headers = ETH_HLEN + (d->came_in_ipv4 ? HEADERS_4 : HEADERS_6);
	return reshape(skb, d->came_in_ipv4, headers + d->length) && !bpf_skb_store_bytes(skb, 0, d->original, headers, 0) &&
	       store(skb, headers, d->payload, d->length);
}
