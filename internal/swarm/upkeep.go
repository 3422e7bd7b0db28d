package swarm

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/outbox"
	"github.com/triplemesh/triplemesh/internal/index/repair"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

func (m *Member) startUpkeep(life context.Context) (err error) {
	m.Secondary = secondary.NewKeeper(m.Shards, m.FillBytes)
	m.Repairer = repair.New(repair.Config{
		Secondary: m.Secondary,
		Shards:    m.Shards, Roots: firstShards(m.Settings), GoneAfter: m.repairAfter, Describe: describe, BreakHistory: m.keeper.Break,
		PlaceWatches: m.subscriptions.PlaceAgain,
	})
	m.Outbox, err = outbox.Open(m.Graph(""))
	if err == nil {
		m.Outbox.KeepRefused = m.KeepRefused
		m.Runtime.Go(func() { m.Outbox.Run(life) })
	}
	return err
}

func describe(s *protocol.Shard) (ordering, path string) {
	if space := keyspace.Of(shard.Space(s)); space != nil {
		ordering = space.Name
	}
	return ordering, label(s)
}

// queued is the reason, if any, for which the member's outbox keeps the swarm from settling.
func (m *Member) queued() []string {
	writes, obstacle := m.Outbox.Waiting()
	switch {
	case writes == 0:
		return nil
	case obstacle != nil:
		return []string{fmt.Sprintf("%d writes are queued, after this: %v", writes, obstacle)}
	}
	return []string{fmt.Sprintf("%d writes are queued", writes)}
}
