package node

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// collector reads a node's metrics when they are asked for. It waits for no other node.
type collector struct{ node *Node }

// Describe describes nothing, which leaves the collector free to send any metric.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	send := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("triplemesh_"+name, help, nil, labels), kind, value)
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	n := c.node

	verdict := n.member.Health.Overheard()
	for _, state := range []status.Health{status.OK, status.Degraded, status.Unavailable} {
		send(gauge, "health", "1 for the state that the swarm is in.", map[status.Health]float64{verdict.Health: 1}[state], prometheus.Labels{"state": string(state)})
	}
	send(gauge, "copies_wanted", "The copies that every shard should have.", float64(verdict.Copies.Wanted), nil)
	send(gauge, "copies_least", "The fewest copies that any shard has within reach.", float64(verdict.Copies.Least), nil)
	send(gauge, "members_down", "Storage members that are out of reach.", float64(len(verdict.Down)), nil)

	load := n.member.Load()
	for index, held := range map[string][2]uint64{"dht": {load.DhtEntries, uint64(load.DhtShards)}, "can": {load.CanEntries, uint64(load.CanZones)}} {
		send(gauge, "entries", "Index entries that this node holds.", float64(held[0]), prometheus.Labels{"index": index})
		send(gauge, "shards", "Shards that this node holds.", float64(held[1]), prometheus.Labels{"index": index})
	}
	send(counter, "moved_bytes_total", "Bytes copied in for moves and repairs.", float64(n.member.Shards.BytesMoved()), nil)
	send(counter, "update_retries_total", "Times that an update has run again, because another write came between.", float64(n.member.Shards.Renewals()), nil)
	send(counter, "bound_moves_total", "Moves of the CAN's bounds that this node has seen decided.", float64(n.member.Shards.BoundMoves()), nil)
	send(counter, "route_fallbacks_total", "Times that members were asked what they hold, in order to find a shard.", float64(n.member.Shards.Fallbacks()), nil)
	send(counter, "handed_over_total", "Always 0, since a node commits its own writes.", 0, nil)
	send(gauge, "disk_bytes", "The size of the store.", float64(n.member.Store.Size()), nil)
	send(gauge, "disk_limit_bytes", "The limit on that size, or 0.", float64(n.config.DiskLimit), nil)
	if setAside, err := n.shelf.SetAside(); err == nil {
		send(gauge, "set_aside_stores", "Stores in the data folder that were damaged or otherwise unfit.", float64(len(setAside)), nil)
	}
	if refused, err := n.countRefused(); err == nil {
		send(gauge, "refused_writes", "Queued writes that the swarm has refused, and that are kept in the data folder.", float64(refused), nil)
	}

	usage := n.memory.Usage()
	spilled, _ := n.spill.Usage()
	send(gauge, "request_memory_bytes", "What queries, uploads and work for other nodes hold.", float64(usage.Used), nil)
	send(gauge, "request_memory_waiting", "Requests that wait for memory.", float64(usage.Waiting), nil)
	send(gauge, "spill_bytes", "The size of the queries' temporary files.", float64(spilled), nil)

	members := n.network.Members()
	byLink := map[member.Link]float64{member.LinkDirect: 0, member.LinkRelayed: 0, member.LinkNone: 0}
	for _, m := range members.Members() {
		if m.Peer != n.PeerID() && m.Role.Serves() {
			byLink[members.Link(m.Peer)]++
		}
	}
	for how, count := range byLink {
		send(gauge, "members", "Other members, clients aside, by how they are linked.", count, prometheus.Labels{"link": string(how)})
	}
	reach := n.network.Reach()
	send(gauge, "reachable", "1 if a member has dialled this node at a public address.", map[link.Verdict]float64{link.Reachable: 1}[reach.Verdict], nil)
	send(gauge, "relays", "Members that relay for this node.", float64(len(reach.Relays)), nil)

	calls := n.network.RPC().Stats()
	send(counter, "calls_total", "Calls made to other nodes.", float64(calls.Calls), nil)
	send(counter, "calls_failed_total", "Those of them that got no reply.", float64(calls.Failed), nil)
	send(counter, "calls_served_total", "Calls served for other nodes.", float64(calls.Served), nil)
	for direction, bytes := range map[string]uint64{"sent": calls.BytesSent, "received": calls.BytesReceived} {
		send(counter, "call_bytes_total", "Bytes of requests and replies.", float64(bytes), prometheus.Labels{"direction": direction})
	}
}
