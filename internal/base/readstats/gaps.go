package readstats

import (
	"fmt"
	"sync/atomic"
)

// Gaps counts the ways in which a stale read falls short of an ordinary one.
type Gaps struct {
	// Missing counts the parts of the data of which no copy answered.
	Missing atomic.Int64
	// Unconfirmed counts the shards that were read while some voter was out of reach, or had other entries.
	Unconfirmed atomic.Int64
}

// Warning describes the gaps, or is empty if there are none.
func (g *Gaps) Warning() string {
	switch missing, unconfirmed := g.Missing.Load(), g.Unconfirmed.Load(); {
	case missing > 0:
		return fmt.Sprintf("the answer may be incomplete and stale: part of the swarm is out of reach (parts with no copy to read: %d)", missing)
	case unconfirmed > 0:
		return fmt.Sprintf("the answer may be stale: some copies are out of reach or differ (shards read without them: %d)", unconfirmed)
	}
	return ""
}
