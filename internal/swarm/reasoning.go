package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/reason"
)

// runRegister holds the latest reasoning run.
var runRegister = []byte{keyspace.Records, 'r'}

func (m *Member) startReasoner(life context.Context) (err error) {
	m.Reasoner, err = reason.Open(life, reason.Config{
		Quads: m.Graph(""), Register: runRegister, NewScratch: m.NewScratch,
		RequireCommits: m.requireCommits,
	})
	return err
}
