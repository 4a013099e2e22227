/* The programs of the fast path. attach.go says on which interfaces each of them runs. */
#include "discard.h"
#include "forward.h"

SEC("xdp.frags")
int mbmsgw_dedup(struct xdp_md *ctx)
{
	return is_repeat(ctx, XDP) ? XDP_DROP : XDP_PASS;
}

/* The same, for an interface whose driver has no XDP. */
SEC("tc")
int mbmsgw_discard(struct __sk_buff *skb)
{
	return is_repeat(skb, TC) ? DROP : NEXT_PROGRAM;
}

SEC("tc")
int mbmsgw_forward(struct __sk_buff *skb)
{
	return forward(skb);
}

SEC("tc")
int mbmsgw_learn(struct __sk_buff *skb)
{
	learn(skb);
	return NEXT_PROGRAM;
}
