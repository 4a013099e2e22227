package bench

import (
	"os/exec"
	"testing"
)

func TestNATHasAFlowForEachLegAndLeavesNothingBehind(t *testing.T) {
	b := newTestBench(t)
	type hostState struct {
		hasRules          bool
		forwarding, flows int
	}
	s := workload{groups: 4, listeners: 5}
	for _, step := range []struct {
		kind kind
		want hostState
	}{{kernelNAT, hostState{true, 1, s.legs()}}, {fastpath, hostState{}}} {
		var got hostState
		err := b.with(t.Context(), step.kind, s, s.groups, func(r *run) error {
			return r.test.Do(func() error {
				rules, err := exec.Command("nft", "list", "ruleset").Output()
				if err != nil {
					return err
				}
				got.hasRules = len(rules) > 0
				if got.forwarding, err = sysctl("ipv4/ip_forward"); err != nil {
					return err
				}
				got.flows, err = sysctl("netfilter/nf_conntrack_count")
				return err
			})
		})
		if err != nil || got != step.want {
			t.Errorf("%s: got %+v, want %+v; error %v", step.kind, got, step.want, err)
		}
	}
}
