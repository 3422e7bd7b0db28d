package node

import "context"

// Status describes the swarm as one node sees it.
type Status struct {
	// Settled means that every shard is fully replicated, no write is unfinished
	// and no move is under way or worth making.
	Settled bool
	// Unsettled gives the reasons why not, for people to read.
	Unsettled []string
	// Members includes the node itself.
	Members []Member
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
	status := Status{Settled: swarm.Settled, Unsettled: swarm.Unsettled}
	for _, m := range swarm.Members {
		status.Members = append(status.Members, Member{m.PeerID, m.Alive, m.Role, m.Entries.DHT + m.Entries.CAN, m.Name, m.Site})
	}
	return status, nil
}
