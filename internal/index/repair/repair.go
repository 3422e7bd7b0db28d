// Package repair checks that copies and orderings agree, mends them, and
// recovers a swarm that has lost majorities for good.
package repair

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// ErrBusy means that a check or a recovery is under way on this node.
var ErrBusy = errors.New("this node is already at work on a check or a recovery; try again when that ends")

// Config is all that a Repairer is handed from outside.
type Config struct {
	Shards *shard.Node
	// Roots are the swarm's first shards.
	Roots []*protocol.Shard
	// GoneAfter is how long a member must be silent before it is taken to be gone for good.
	GoneAfter time.Duration
	// Describe returns the name of a shard's ordering, and its label.
	Describe func(*protocol.Shard) (ordering, label string)
}

// Repairer does one check or recovery at a time.
type Repairer struct {
	Config
	started time.Time
	busy    atomic.Bool
}

// New returns a Repairer.
func New(c Config) *Repairer { return &Repairer{Config: c, started: c.Shards.Runtime.Now()} }

func (r *Repairer) now() time.Time { return r.Shards.Runtime.Now() }
