// Package repair checks that copies and orderings agree, mends them, and recovers a swarm that has lost majorities for good.
//
// A check has every holder sum up its entries in buckets, by a hash that all the entries of one quad share. The copies of a shard
// must have equal sums, and so must the orderings, as the table in package keyspace says. Only the buckets that differ
// are listed entry by entry. Mending then gives each key of a damaged quad the newest version that any copy has.
//
// A secondary index is then compared with the quads as a whole, and mended by filling it anew.
//
// A recovery declares the missing stores lost, makes each shard that has no majority go on from the copies
// that survive, and then mends, which refills it from the other orderings.
//
// Invariants:
//
//   - A check runs beside writes. A difference counts as damage only if it outlasts the writes that were under way.
//   - Mending does not bring back a deleted quad whose tombstones have been collected. A copy has had every write below
//     its floor. So a quad that it lacks, that is older than that floor and that no intact shard has, was deleted.
//   - A node does one check or recovery at a time. A recovery that fails may be run again.
package repair

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/secondary"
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
	// GoneAfter returns how long a member must be silent before it is taken to be gone for good.
	GoneAfter func() time.Duration
	// Describe returns the name of a shard's ordering, and its label.
	Describe  func(*protocol.Shard) (ordering, label string)
	Secondary *secondary.Keeper
	// BreakHistory is called after a recovery that may have lost earlier states.
	BreakHistory func(context.Context) error
	// PlaceWatches gives the zones the subscriptions that they may have lost.
	PlaceWatches func(context.Context) error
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
