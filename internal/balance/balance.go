// Package balance decides how shards should change: more or other holders,
// splits, merges and moves. It only proposes, so a poor or stale decision may
// cost balance, never data.
package balance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	idleInterval = 5 * time.Second
	// busyInterval is the shortest time between two passes of which the first changed nothing.
	busyInterval = 200 * time.Millisecond
	// maxChanges bounds the changes that one node has under way.
	maxChanges = 8
)

// Policies lists the values of Settings.Balance, the default first.
var Policies = []string{"relative", "off"}

// Shards is the shard layer, as the balancer uses it.
type Shards interface {
	Self() *protocol.Holder
	Counted() bool
	Holdings() []shard.Holding
	Load(spaces []byte) (entries uint64, shards uint32)
	Sample(s *protocol.Shard, step uint64) ([][]byte, error)
	Survey(ctx context.Context, sets ...region.Set) ([]shard.Holding, error)
	Stage(ctx context.Context, to *protocol.Holder, stage *protocol.Stage) (accepted bool, err error)
	Propose(ctx context.Context, old, successors []*protocol.Shard) error
}

// Config is all that a Balancer is handed from outside.
type Config struct {
	Shards   Shards
	Roster   member.Roster
	Settings member.Settings
	Runtime  run.Runtime
	Logger   *slog.Logger
}

// Balancer looks after the shards of one node.
type Balancer struct {
	Config
	bell    run.Bell
	started time.Time
}

// New returns a Balancer that has yet to Run.
func New(c Config) *Balancer {
	return &Balancer{Config: c, bell: c.Runtime.NewBell(), started: c.Runtime.Now()}
}

// Wake asks for a pass soon. It does not block.
func (b *Balancer) Wake() { b.bell.Ring() }

// The spaces of each index. Each index is levelled by itself.
var (
	dhtSpaces = []byte{quadkey.SPO, quadkey.POS, quadkey.OSP, quadkey.Suffix}
	canSpaces = []byte{quadkey.CAN}
)

// Load returns what this node carries.
func (b *Balancer) Load() *protocol.Load {
	load := &protocol.Load{}
	load.DhtEntries, load.DhtShards = b.Shards.Load(dhtSpaces)
	load.CanEntries, load.CanZones = b.Shards.Load(canSpaces)
	return load
}

// change is one succession worth proposing.
type change struct {
	// why completes "N shards ...".
	why string
	old []shard.Holding
	// successors is called only when the change is made, since it may read the shard.
	successors func() ([]*protocol.Shard, error)
	// newcomers copy the one old shard first, and may decline above the ceiling.
	newcomers []*protocol.Holder
	ceiling   uint64
	spaces    []byte
}

func replacedBy(successors ...*protocol.Shard) func() ([]*protocol.Shard, error) {
	return func() ([]*protocol.Shard, error) { return successors, nil }
}

// Run makes passes until ctx ends.
func (b *Balancer) Run(ctx context.Context) {
	for ctx.Err() == nil {
		made, wanted := b.Pass(ctx)
		if made == 0 && run.Sleep(ctx, b.Runtime, busyInterval) == nil && wanted == 0 {
			_ = b.bell.Wait(ctx, min(idleInterval, b.Settings.RepairAfter/2)) // the loop checks the context
		}
	}
}

// Pass plans once and makes the changes. It returns how many it made and how many it wanted.
func (b *Balancer) Pass(ctx context.Context) (made, wanted int) {
	changes := b.plan(ctx, b.survey(nil))
	var done atomic.Int64
	run.Each(b.Runtime, len(changes), maxChanges, func(i int) {
		if err := b.make(ctx, changes[i]); err != nil {
			b.Logger.Debug("a change to shards was not made", "shards", changes[i].why, "error", err)
		} else {
			done.Add(1)
		}
	})
	return int(done.Load()), len(changes)
}

var errDeclined = errors.New("the new holder has enough already")

func (b *Balancer) make(ctx context.Context, c change) error {
	successors, err := c.successors()
	if err != nil {
		return err
	}
	for _, to := range c.newcomers {
		stage := &protocol.Stage{Shard: c.old[0].Shard, Entries: c.old[0].Entries, Ceiling: c.ceiling, Spaces: c.spaces}
		if accepted, err := b.Shards.Stage(ctx, to, stage); !accepted {
			return cmp.Or(err, errDeclined)
		}
	}
	old := make([]*protocol.Shard, len(c.old))
	for i, h := range c.old {
		old[i] = h.Shard
	}
	return b.Shards.Propose(ctx, old, successors)
}

// plan returns changes that share no shard. Safety comes first, then shape, then balance.
func (b *Balancer) plan(ctx context.Context, s *situation) []change {
	if !b.Shards.Counted() {
		return nil
	}
	for _, step := range []func() []change{
		s.replicate,
		s.splits,
		func() []change { return s.merges(ctx) },
		func() []change { return append(s.level(s.dht), s.level(s.can)...) },
	} {
		if changes := step(); len(changes) > 0 {
			return changes
		}
	}
	return nil
}

// Unsettled says which changes this node finds worth making, given the members' fresh loads.
func (b *Balancer) Unsettled(ctx context.Context, loads map[string]*protocol.Load) []string {
	if !b.Shards.Counted() {
		return []string{"it is still counting its entries"}
	}
	s := b.survey(loads)
	if len(s.peers) != len(loads) {
		return []string{fmt.Sprintf("it sees %d storage members alive, not %d", len(s.peers), len(loads))}
	}
	changes := b.plan(ctx, s)
	if len(changes) == 0 {
		return nil
	}
	b.Wake()
	return []string{fmt.Sprintf("%d shards %s", len(changes), changes[0].why)}
}
