/* Finds the RTP packet in a frame. Any frame that is at all unusual is left to
 * the kernel's stack and the gateway's sockets.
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
#define CHUNK 128
#define IP_FRAGMENT 0x3fff /* "more fragments", and the offset */

struct rtphdr {
	__u8 flags, payload_type;
	__be16 sequence;
	__be32 timestamp, ssrc;
};

/* The most that parse reads: two VLAN tags, IPv6, 15 CSRCs and the start of an extension. */
#define MAX_HEADERS \
	(ETH_HLEN + 4 * MAX_VLAN_TAGS + sizeof(struct ipv6hdr) + sizeof(struct udphdr) + sizeof(struct rtphdr) + 4 * 15 + 4)

/* Room for a copy of a frame's headers. The padding aligns the IP header, as the stack requires. */
struct headers {
	__u16 padding;
	__u8 octets[MAX_HEADERS];
} __attribute__((aligned(8)));

struct packet {
	void *data, *end; /* the headers: in the frame, or in a copy */
	__u32 frame_length;
	struct flow flow;
	struct iphdr *ipv4; /* or null */
	struct udphdr *udp;
	struct rtphdr *rtp;
	__u32 udp_length;
};

/* parse_ipv4 and parse_ipv6 return the length of a UDP packet to our address, or 0. */

static __always_inline int parse_ipv4(struct iphdr *ip, void *end, struct packet *p)
{
	if ((void *)(ip + 1) > end || ip->version != 4 || ip->ihl != 5 || ip->protocol != IPPROTO_UDP ||
	    ip->frag_off & bpf_htons(IP_FRAGMENT))
		return 0;
	if (ip->daddr != local_address[3] || local_address[2] != bpf_htonl(0xffff))
		return 0;
	p->flow.address[2] = bpf_htonl(0xffff);
	p->flow.address[3] = ip->saddr;
	p->ipv4 = ip;
	p->udp = (void *)(ip + 1);
	return bpf_ntohs(ip->tot_len) - (int)sizeof(*ip);
}

static __always_inline int parse_ipv6(struct ipv6hdr *ip, void *end, struct packet *p)
{
	if ((void *)(ip + 1) > end || ip->version != 6 || ip->nexthdr != IPPROTO_UDP ||
	    local_address[2] == bpf_htonl(0xffff))
		return 0;
	for (int i = 0; i < 4; i++) {
		if (ip->daddr.in6_u.u6_addr32[i] != local_address[i])
			return 0;
		p->flow.address[i] = ip->saddr.in6_u.u6_addr32[i];
	}
	p->udp = (void *)(ip + 1);
	return bpf_ntohs(ip->payload_len);
}

/* Accepts no more than the gateway does: wire.ParseRTP, and not wire.IsRTCP. */
static __always_inline bool is_rtp(struct rtphdr *rtp, void *end, __u32 length)
{
	if (rtp->flags >> 6 != 2 || (rtp->payload_type >= 192 && rtp->payload_type <= 223))
		return false;
	__u32 header = sizeof(*rtp) + 4 * (rtp->flags & 0x0f);
	if (rtp->flags & 0x10) {
		__be16 *extension = (void *)rtp + header;
		if ((void *)(extension + 2) > end)
			return false;
		header += 4 + 4 * bpf_ntohs(extension[1]);
	}
	return header <= length;
}

/* A driver may leave any part of a frame, or all of it, in fragments that cannot be read
 * directly. The headers of such a frame are copied.
 */
static __always_inline bool find_headers(struct xdp_md *ctx, struct headers *copy, struct packet *p)
{
	p->data = (void *)(long)ctx->data;
	p->end = (void *)(long)ctx->data_end;
	p->frame_length = bpf_xdp_get_buff_len(ctx);
	if (p->end - p->data == p->frame_length)
		return true;

	__u64 length = p->frame_length;
	if (length > MAX_HEADERS)
		length = MAX_HEADERS;
	barrier_var(length); /* so that the verifier sees its bounds */
	*copy = (struct headers){};
	p->data = copy->octets;
	p->end = copy->octets + MAX_HEADERS;
	return length >= ETH_HLEN && !bpf_xdp_load_bytes(ctx, 0, copy->octets, length);
}

static __always_inline bool parse(struct packet *p)
{
	void *data = p->data, *end = p->end;
	__be16 *type = data + 2 * ETH_ALEN;
	if ((void *)(type + 1) > end)
		return false;
	for (int i = 0; i < MAX_VLAN_TAGS; i++) {
		if (*type != bpf_htons(ETH_P_8021Q) && *type != bpf_htons(ETH_P_8021AD))
			break;
		type += 2;
		if ((void *)(type + 1) > end)
			return false;
	}

	int length = 0;
	if (*type == bpf_htons(ETH_P_IP))
		length = parse_ipv4((void *)(type + 1), end, p);
	else if (*type == bpf_htons(ETH_P_IPV6))
		length = parse_ipv6((void *)(type + 1), end, p);
	if (length < (int)(sizeof(*p->udp) + sizeof(*p->rtp)) || length > MAX_UDP_LENGTH)
		return false;

	p->rtp = (void *)(p->udp + 1);
	if ((void *)(p->rtp + 1) > end || (void *)p->udp - data + length > p->frame_length ||
	    bpf_ntohs(p->udp->len) != length)
		return false;
	__u16 port = bpf_ntohs(p->udp->dest);
	if (port < first_port || port > last_port)
		return false;
	p->flow.ports = *(__u32 *)p->udp;
	p->udp_length = length;
	return is_rtp(p->rtp, end, length - sizeof(*p->udp));
}

static __always_inline __u16 fold(__u64 sum)
{
	sum = (sum >> 32) + (sum & 0xffffffff);
	sum = (sum >> 16) + (sum & 0xffff);
	sum = (sum >> 16) + (sum & 0xffff);
	return (sum >> 16) + sum;
}

/* Reports whether the kernel's stack will find the checksums good (RFC 1071). */
static __always_inline bool intact(struct xdp_md *ctx, struct packet *p)
{
	__u64 sum = 0;
	if (p->ipv4) {
		__u32 *header = (void *)p->ipv4;
		if ((void *)(header + 5) > p->end)
			return false;
		for (int i = 0; i < 5; i++)
			sum += header[i];
		if (fold(sum) != 0xffff)
			return false;
	}
	if (!p->udp->check)
		return p->ipv4 != 0; /* only IPv4 may go without */

	/* The pseudo-header. The words of ::ffff add nothing to a ones' complement sum. */
	sum = bpf_htons(IPPROTO_UDP) + p->udp->len;
	for (int i = 0; i < 4; i++)
		sum += (__u64)p->flow.address[i] + local_address[i];
	/* On a virtual interface, checksum offload leaves only the pseudo-header's sum. */
	if (p->udp->check == fold(sum))
		return true;

	/* Sum in large chunks: a loop over words takes the verifier a third of a second. */
	__u32 offset = (void *)p->udp - p->data;
	for (__u32 done = 0; done < MAX_UDP_LENGTH && done < p->udp_length; done += CHUNK) {
		__be32 chunk[CHUNK / 4] = {};
		__u64 last = p->udp_length - done - 1;
		if (last >= CHUNK)
			last = CHUNK - 1;
		barrier_var(last); /* so that the verifier sees its bounds */
		if (bpf_xdp_load_bytes(ctx, offset + done, chunk, last % CHUNK + 1))
			return false;
		sum += (__u32)bpf_csum_diff(0, 0, chunk, CHUNK, 0);
	}
	return fold(sum) == 0xffff;
}
