package node

import "context"

// Status describes the swarm as one node sees it.
type Status struct {
	// Settled means that every shard has all the copies that the members can give it,
	// no write is unfinished and no move is under way or worth making.
	Settled bool
	// Unsettled gives the reasons why not, for people to read.
	Unsettled []string
	// Members includes the node itself.
	Members []Member
	// Health is "ok", "degraded" if some data has fewer copies than are wanted, or "unavailable" if some cannot be reached.
	Health string
	// Summary is one sentence: who is down, how many copies are left, and when repair begins.
	Summary string
	// WantedCopies is the setting replicas, and LeastCopies the fewest that any data has within reach.
	WantedCopies, LeastCopies int
}

// Member is one member of the swarm.
type Member struct {
	PeerID string
	Alive  bool
	// Role is as in Config.
	Role string
	// Entries counts the index entries that the member stores.
	Entries uint64
	// Name and Site are as in Config.
	Name, Site string
}

// Status describes the swarm.
func (n *Node) Status(ctx context.Context) (Status, error) {
	swarm, err := n.report(ctx)
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Settled: swarm.Settled, Unsettled: swarm.Unsettled,
		Health: string(swarm.Health), Summary: swarm.Summary, WantedCopies: swarm.Copies.Wanted, LeastCopies: swarm.Copies.Least,
	}
	for _, m := range swarm.Members {
		status.Members = append(status.Members, Member{m.PeerID, m.Alive, m.Role, m.Entries.DHT + m.Entries.CAN, m.Name, m.Site})
	}
	return status, nil
}
