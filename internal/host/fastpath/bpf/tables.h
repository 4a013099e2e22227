/* The tables that the XDP program shares with the gateway's workers, which map
 * them into memory. tables.go mirrors this file, and a test checks that they agree.
 */
#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

/* The entries that a leg may have, after its first choice. */
#define PROBES 8

/* The values of leg.subchannel below FIRST_SUBCHANNEL mean that the entry is
 * free, or belongs to a leg whose copies must all be passed.
 */
#define FIRST_SUBCHANNEL 2

#define RING_SLOTS 32

/* Where a leg's RTP comes from and goes to, as the bytes are in the packet. An
 * IPv4 address is in the last word, after ::ffff.
 */
struct flow {
	__u32 address[4];
	__u32 ports;
};

/* A listener's leg. A worker writes flow before subchannel. */
struct leg {
	struct flow flow;
	__u32 subchannel;
	/* The last packet passed on this leg on behalf of all listeners. The worker
	 * sets it to 0 when it has read that packet.
	 */
	__u32 claim;
	/* The time of the first claim since the worker last read from this leg, or 0. */
	__u32 unread_since;
	/* When the worker last renewed this entry. Both times are in units of 2^20 ns. */
	__u32 renewed;
	/* Used only by the program: the leg's latest packet, in the form of a claim. */
	__u32 latest;
};

struct subchannel {
	__u32 salt; /* changed to invalidate the ring */
	__u32 bearer;
	__u64 last_drop, distrusted_until; /* nanoseconds of CLOCK_MONOTONIC_COARSE */
	__u64 ring[RING_SLOTS]; /* fingerprints of packets that have been claimed */
};

struct tally {
	__u64 packets, bytes;
};

/* The loader sets the sizes. */
#define SHARED_ARRAY(name, value_type)              \
	struct {                                    \
		__uint(type, BPF_MAP_TYPE_ARRAY);   \
		__uint(map_flags, BPF_F_MMAPABLE);  \
		__type(key, __u32);                 \
		__type(value, value_type);          \
	} name SEC(".maps")

SHARED_ARRAY(legs, struct leg);
SHARED_ARRAY(subchannels, struct subchannel);

/* By bearer. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__type(key, __u32);
	__type(value, struct tally);
} discarded SEC(".maps");

/* Set by the loader. */
const volatile __u32 local_address[4];
const volatile __u16 first_port, last_port;
const volatile __u32 leg_mask; /* the size of legs, less 1 */
