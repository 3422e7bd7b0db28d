package node

import (
	"cmp"
	"context"

	"github.com/triplemesh/triplemesh/internal/status"
)

func (n *Node) report(ctx context.Context) (status.Swarm, error) {
	reports, reasons := n.member.Report(ctx)
	settings, members := n.network.Settings(), n.network.Members()
	swarm := status.Swarm{
		PeerID: n.PeerID(), Addrs: append([]string{}, n.Addrs()...),
		Settled: len(reasons) == 0, Unsettled: append([]string{}, reasons...),
		Settings: status.Settings{
			Open: settings.Open, Replicas: settings.Replicas, Bucket: settings.Bucket,
			Balance: settings.Balance, RepairAfter: settings.RepairAfter.String(),
		},
	}
	for _, m := range members.Members() {
		load := cmp.Or(reports[m.Peer].GetLoad(), m.Load)
		swarm.Members = append(swarm.Members, status.Member{
			PeerID: m.Peer, Alive: m.Alive, Role: string(m.Role), Link: string(members.Link(m.Peer)),
			Entries:    status.PerIndex{DHT: load.DhtEntries, CAN: load.CanEntries},
			Shards:     status.PerIndex{DHT: uint64(load.DhtShards), CAN: uint64(load.CanZones)},
			BytesMoved: reports[m.Peer].GetBytesMoved(),
		})
	}
	return swarm, ctx.Err()
}

func (n *Node) listShards(ctx context.Context) ([]status.Shard, error) {
	return n.member.ListShards(ctx)
}
