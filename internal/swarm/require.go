package swarm

import "github.com/triplemesh/triplemesh/internal/net/level"

// Require says why a feature cannot be used in this swarm yet, and names the members that lag.
func (m *Member) Require(f level.Feature) error { return m.gate.Require(f) }
