package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/swarm/health"
	"github.com/triplemesh/triplemesh/protocol"
)

func (m *Member) newMonitor(life context.Context) *health.Monitor {
	return &health.Monitor{
		Life: life, Peer: m.Peer, Runtime: m.Runtime, Roster: m.Roster, Shards: m.Shards, Spaces: m.allSpaces, Call: m.call, Trouble: m.Trouble,
		Settings: m.CurrentSettings,
	}
}

// GossipedLoad is Load with the census of the member's shards.
func (m *Member) GossipedLoad() *protocol.Load {
	load := m.Load()
	load.Census = m.Health.Own()
	return load
}
