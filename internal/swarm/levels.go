package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/swarm/gate"
	"github.com/triplemesh/triplemesh/internal/swarm/raise"
)

// levelRegister holds the swarm's level, once that has risen.
var levelRegister = []byte{keyspace.Records, 'l'}

func newGate(c Config) *gate.Gate {
	return &gate.Gate{Next: c.Transport, Features: level.Features, Levels: c.Levels, Roster: c.Roster}
}

func (m *Member) startRaising(life context.Context) {
	raise.Start(life, raise.Config{
		Peer: m.Peer, Levels: m.Levels, Roster: m.Roster, Runtime: m.Runtime, Logger: m.Logger,
		Change: func(ctx context.Context, change func(old []byte) ([]byte, error)) ([]byte, error) {
			return m.Shards.Change(ctx, levelRegister, change)
		},
	})
}

func (m *Member) runsFragments() bool { return m.Levels.Level() >= level.Fragments.Level }
