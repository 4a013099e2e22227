/* The tables that the programs share with the gateway's workers, which map most of them
 * into memory. tables.go mirrors this file, and a test checks that they agree.
 */
#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define READ_ONCE(x) (*(volatile typeof(x) *)&(x))

/* Times of 32 bits are in units of 2^TIME_SHIFT ns, and those of 64 bits in nanoseconds. All are
 * of CLOCK_MONOTONIC_COARSE.
 */
#define TIME_SHIFT 20

/* The slots that a side may have, after its first choice. */
#define PROBES 8

/* side.state is 0 for a free entry. Its PLACE is FIRST_SUBCHANNEL plus the index of a listener's
 * subchannel, and less for any other side.
 */
#define PLACE 0x7fffffff
#define FIRST_SUBCHANNEL 2
#define AT_CLIENT_ADDRESS 0x80000000

/* The bits of side.grant between its SSRC and its sequence number. */
#define GRANTED 0x10000
#define ANY_NUMBER 0x20000
#define FROM_CLIENT 0x40000

#define RING_SLOTS 32
#define MAX_INGRESS 32

/* A peer's address, its port and ours, as the bytes are in a packet from it. An IPv4 address
 * is in the last word, after ::ffff.
 */
struct flow {
	__u32 address[4];
	__u32 ports;
};

/* How the stack sent a worker's latest packet to some destination. */
struct way {
	__u32 learned; /* when, or 0 */
	__u32 ifindex, priority, mark;
	__u32 macs[3];
	__u32 first_word; /* of the IP header, with the traffic class and any flow label */
	__u16 longest; /* the UDP payload that has been seen to fit the path whole */
	__u8 ttl, dont_fragment;
};

/* One side of a leg. A worker writes flow before state. The first cache line is all that a
 * listener's copy needs.
 */
struct side {
	struct flow flow;
	__u32 state;
	/* The last packet passed on this side on behalf of all listeners. Whoever sends that
	 * packet on sets this to 0.
	 */
	__u32 claim;
	/* The time of the first claim since a packet of this side was last sent on, or 0. */
	__u32 unread_since;
	/* When the worker last vouched for the listener. */
	__u32 renewed;
	/* The latest copy that was looked at for discarding, in the form of a claim. */
	__u32 latest;

	/* The RTP from this peer. Each packet is counted by whoever ends its way here: a program
	 * or the worker. highest has the form of a claim.
	 */
	__u32 highest, packets;
	__s32 lost;
	__u32 last_packet;
	__u64 bytes;

	/* The stream that may be relayed to the leg's other side, until it expires: an SSRC,
	 * flags, and the sequence number with which it must go on. It is 0 if there is none.
	 */
	__u64 grant;
	/* The rate limit: until when the packets so far would last at cost ns each. */
	__u64 meter;
	__u32 cost, expires;
	__u32 other; /* 1 + the index of the other side's entry */
	struct way way; /* to this peer */
};

struct subchannel {
	__u32 salt; /* changed to invalidate the ring */
	__u32 bearer;
	__u64 last_taken, distrusted_until;
	/* The packets that may be sent: an SSRC, how many more, and the next sequence number. */
	__u64 grant;
	__u64 outlet; /* the key of the worker's socket on the bearer */
	__u32 group[4];
	__u32 port;
	__u32 granted; /* only for the worker */
	__u64 ring[RING_SLOTS]; /* the packets that have been claimed */
	/* The packets that have been sent under the grant, by sequence number. */
	__be32 timestamps[RING_SLOTS];
	__u16 digests[RING_SLOTS];
};

/* A worker's socket on a bearer. */
struct outlet {
	struct way way;
	__u32 local[4]; /* learned with the way */
	/* The tunnel's far end, or for native multicast only our port. */
	struct flow far;
	/* The fields of the packets inside a tunnel. */
	__u32 source[4];
	__u8 is_tunnel, traffic_class, ttl, padding;
};

struct settings {
	/* Ways that were learned before this time are out of date. */
	__u64 changed_at;
	__u64 forwarding;
	/* The interfaces on which each peer's packets may be forwarded. A list ends at a 0. */
	__u32 ingress[2][MAX_INGRESS];
};

struct tally {
	__u64 packets, bytes;
};

/* The indices of tallies. The first two are each followed by the client's, and the last two by
 * those of further bearers.
 */
enum { RELAYED = 0, REFUSED = 2, DISCARDED = 4, BROADCAST = 5 };

/* The loader sets the sizes. */
#define SHARED_ARRAY(name, value_type)              \
	struct {                                    \
		__uint(type, BPF_MAP_TYPE_ARRAY);   \
		__uint(map_flags, BPF_F_MMAPABLE);  \
		__type(key, __u32);                 \
		__type(value, value_type);          \
	} name SEC(".maps")

/* A hash table of sides, in which a slot holds 1 + the index of an entry, or 0. The entries are
 * handed out in turn. Scattered by a hash, each would miss the TLB, and that costs more than all
 * the rest of a program.
 */
struct slots {
	__u32 pair[2]; /* An array's elements are 8 octets at least. */
};

SHARED_ARRAY(slots, struct slots);
SHARED_ARRAY(sides, struct side);
SHARED_ARRAY(subchannels, struct subchannel);
SHARED_ARRAY(settings, struct settings);

/* By the socket's cookie. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u64);
	__type(value, struct outlet);
} outlets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__type(key, __u32);
	__type(value, struct tally);
} tallies SEC(".maps");

/* Set by the loader. */
const volatile __u32 controlling_address[4], client_address[4];
const volatile __u16 first_port, last_port;
const volatile __u32 slot_mask; /* the number of slots, less 1 */

static __always_inline void *element(void *array, __u32 index)
{
	return bpf_map_lookup_elem(array, &index);
}

static __always_inline void add_to_tally(__u32 index, __u32 bytes)
{
	struct tally *tally = element(&tallies, index);
	if (tally) {
		tally->packets++;
		tally->bytes += bytes;
	}
}
