/* Finds the UDP datagram and the RTP packet in a frame. Any frame that is at all unusual is
 * left to the kernel's stack and the gateway's sockets.
 */
#pragma once

#include <stdbool.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>

#include "tables.h"

#define MAX_VLAN_TAGS 2
#define MAX_UDP_LENGTH 1480
#define IP_FRAGMENT 0x3fff /* "more fragments", and the offset */

struct rtphdr {
	__u8 flags, payload_type;
	__be16 sequence;
	__be32 timestamp, ssrc;
};

/* The most that is parsed: two VLAN tags, IPv6, 15 CSRCs and the start of an extension. */
#define MAX_HEADERS \
	(ETH_HLEN + 4 * MAX_VLAN_TAGS + sizeof(struct ipv6hdr) + sizeof(struct udphdr) + sizeof(struct rtphdr) + 4 * 15 + 4)

/* Room for a copy of a frame's headers. The padding aligns the IP header, as the stack requires. */
struct headers {
	__u16 padding;
	__u8 octets[MAX_HEADERS];
} __attribute__((aligned(8)));

/* Where a program runs. It is always a constant, so the code for the other hook is left out. */
enum hook { XDP, TC };

struct packet {
	void *ctx;
	enum hook hook;
	void *data, *end; /* the headers: in the frame, or in a copy */
	__u32 frame_length;
	__u32 source[4], destination[4];
	bool is_ipv4;
	void *ip;
	struct udphdr *udp;
	struct rtphdr *rtp;
	__u32 udp_offset, udp_length;
};

/* Reports whether a length is from 1 to most, in such a way that the verifier knows it too. An older
 * verifier learns nothing from "not 0", which is what the compiler makes of the plain test.
 */
static __always_inline bool is_bounded(__u64 *length, __u64 most)
{
	__u64 last = *length - 1;
	barrier_var(last);
	if (last >= most)
		return false;
	barrier_var(last);
	*length = last + 1;
	return true;
}

static __always_inline long load_bytes(const struct packet *p, __u32 offset, void *to, __u64 length, __u64 room)
{
	if (!is_bounded(&length, room))
		return -1;
	return p->hook == XDP ? bpf_xdp_load_bytes(p->ctx, offset, to, length) : bpf_skb_load_bytes(p->ctx, offset, to, length);
}

static __always_inline __u32 payload_length(const struct packet *p)
{
	return p->udp_length - sizeof(struct udphdr);
}

static __always_inline bool is_ipv4(const __u32 address[4])
{
	return !(address[0] | address[1]) && address[2] == bpf_htonl(0xffff);
}

static __always_inline bool same_address(const __u32 a[4], const volatile __u32 b[4])
{
	return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]));
}

/* A driver may leave any part of a frame, or all of it, in fragments that cannot be read
 * directly. The headers of such a frame are copied.
 */
static __always_inline bool find_headers(struct packet *p, struct headers *copy)
{
	if (p->hook == XDP) {
		struct xdp_md *ctx = p->ctx;
		p->data = (void *)(long)ctx->data;
		p->end = (void *)(long)ctx->data_end;
		p->frame_length = bpf_xdp_get_buff_len(ctx);
	} else {
		struct __sk_buff *skb = p->ctx;
		if (skb->gso_size) /* It holds several datagrams. */
			return false;
		p->data = (void *)(long)skb->data;
		p->end = (void *)(long)skb->data_end;
		p->frame_length = skb->len;
	}
	if (p->end - p->data == p->frame_length)
		return true;

	__u64 length = p->frame_length;
	if (length > MAX_HEADERS)
		length = MAX_HEADERS;
	*copy = (struct headers){};
	p->data = copy->octets;
	p->end = copy->octets + MAX_HEADERS;
	return !load_bytes(p, 0, copy->octets, length, MAX_HEADERS);
}

/* parse_ipv4 and parse_ipv6 return the length of a UDP datagram, or 0. */

static __always_inline int parse_ipv4(struct iphdr *ip, struct packet *p)
{
	if ((void *)(ip + 1) > p->end || ip->version != 4 || ip->ihl != 5 || ip->protocol != IPPROTO_UDP ||
	    ip->frag_off & bpf_htons(IP_FRAGMENT))
		return 0;
	p->source[2] = p->destination[2] = bpf_htonl(0xffff);
	p->source[3] = ip->saddr;
	p->destination[3] = ip->daddr;
	p->is_ipv4 = true;
	p->udp = (void *)(ip + 1);
	return bpf_ntohs(ip->tot_len) - (int)sizeof(*ip);
}

static __always_inline int parse_ipv6(struct ipv6hdr *ip, struct packet *p)
{
	if ((void *)(ip + 1) > p->end || ip->version != 6 || ip->nexthdr != IPPROTO_UDP)
		return 0;
	for (int i = 0; i < 4; i++) {
		p->source[i] = ip->saddr.in6_u.u6_addr32[i];
		p->destination[i] = ip->daddr.in6_u.u6_addr32[i];
	}
	p->udp = (void *)(ip + 1);
	return is_ipv4(p->destination) ? 0 : bpf_ntohs(ip->payload_len);
}

/* Finds a whole UDP datagram, behind at most so many VLAN tags, whose payload is long enough to be RTP. */
static __always_inline bool parse_udp(struct packet *p, struct headers *copy, int vlan_tags)
{
	if (!find_headers(p, copy))
		return false;
	__be16 *type = p->data + 2 * ETH_ALEN;
	if ((void *)(type + 1) > p->end)
		return false;
	for (int i = 0; i < vlan_tags; i++) {
		if (*type != bpf_htons(ETH_P_8021Q) && *type != bpf_htons(ETH_P_8021AD))
			break;
		type += 2;
		if ((void *)(type + 1) > p->end)
			return false;
	}

	int length = 0;
	p->ip = type + 1;
	if (*type == bpf_htons(ETH_P_IP))
		length = parse_ipv4(p->ip, p);
	else if (*type == bpf_htons(ETH_P_IPV6))
		length = parse_ipv6(p->ip, p);
	if (length < (int)(sizeof(*p->udp) + sizeof(*p->rtp)) || length > MAX_UDP_LENGTH)
		return false;

	p->rtp = (void *)(p->udp + 1);
	p->udp_offset = (void *)p->udp - p->data;
	p->udp_length = length;
	return (void *)(p->rtp + 1) <= p->end && p->udp_offset + length <= p->frame_length && bpf_ntohs(p->udp->len) == length;
}

/* Accepts no more than the gateway does: wire.ParseRTP, and not wire.IsRTCP. */
static __always_inline bool is_rtp(const struct packet *p)
{
	struct rtphdr *rtp = p->rtp;
	if (rtp->flags >> 6 != 2 || (rtp->payload_type >= 192 && rtp->payload_type <= 223))
		return false;
	__u32 header = sizeof(*rtp) + 4 * (rtp->flags & 0x0f);
	if (rtp->flags & 0x10) {
		__be16 *extension = (void *)rtp + header;
		if ((void *)(extension + 2) > p->end)
			return false;
		header += 4 + 4 * bpf_ntohs(extension[1]);
	}
	return header <= payload_length(p);
}
