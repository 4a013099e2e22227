package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"mbmsgw/internal/state/cluster"
)

var (
	clusterActive    = gauge("cluster_active", "1 while this host is its pair's active one.", "pair")
	clusterEtcdUp    = gauge("cluster_etcd_up", "1 while this host follows its pair's state in etcd.")
	clusterTakeovers = counter("cluster_takeovers_total", "Times that this host has become the active one.")
	clusterHosts     = gauge("cluster_hosts", "Live hosts of each pair, as this host sees them.", "pair", "role")
	clusterLegs      = gauge("cluster_legs", "Legs that each pair holds.", "pair")
	clusterSessions  = gauge("cluster_sessions", "Sessions that each pair holds.", "pair")
	clusterDraining  = gauge("cluster_draining", "1 while a pair takes no new groups.", "pair")
)

func collectCluster(out chan<- prometheus.Metric, s *cluster.Status) {
	out <- clusterActive.of(flag(s.Active), s.Pair)
	out <- clusterEtcdUp.of(flag(s.Fault == ""))
	out <- clusterTakeovers.of(s.Takeovers)
	byPair := map[string][]cluster.Host{}
	for _, h := range s.Hosts {
		byPair[h.Pair] = append(byPair[h.Pair], h)
	}
	for pair, hosts := range byPair {
		var active, draining, legs, sessions uint64
		for _, h := range hosts {
			active, draining = active+flag(h.Active), max(draining, flag(h.Draining))
			legs, sessions = max(legs, uint64(h.Legs)), max(sessions, uint64(h.Sessions))
		}
		out <- clusterHosts.of(active, pair, "active")
		out <- clusterHosts.of(uint64(len(hosts))-active, pair, "standby")
		out <- clusterLegs.of(legs, pair)
		out <- clusterSessions.of(sessions, pair)
		out <- clusterDraining.of(draining, pair)
	}
}
