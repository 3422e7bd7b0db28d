// Package balance decides how shards should change: more or other holders, splits, merges and moves.
//
// Every storage member runs a Balancer, and none leads. In each pass it looks at its own shards and at the loads that
// the members have announced, and takes the first of these steps that has anything to do:
//
//  1. Give each shard its number of holders.
//  2. Move shards off a disk that is short of room.
//  3. Take each shard's copies to different sites.
//  4. Split the shards that are too large, move the bounds that others have offered, and merge the shards that are too small.
//  5. Level the members' entries, then the shards of the swarm's own data, and then reads and subscriptions.
//
// The table in package keyspace says which way each space is balanced. Atlas and the CAN are each levelled by themselves.
//
// Invariants:
//
//   - A Balancer only proposes. The shard's voters agree on each change, so a poor or stale decision may cost balance, never data.
//   - The changes of one pass share no shard, so they can be made at the same time.
package balance

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// IdleInterval is the longest time between two passes.
	IdleInterval = 5 * time.Second
	// busyInterval is the shortest time between two passes of which the first changed nothing.
	busyInterval = 200 * time.Millisecond
	// pausePerShard is added to it for each shard, so that passes take a small share of a core however many there are.
	pausePerShard = 50 * time.Microsecond
	// maxChanges bounds the changes that one node has under way.
	maxChanges = 8
	// During a stream of small writes, a change that can wait is followed by a rest of restFactor times its length, up to maxRest.
	restFactor = 4
	maxRest    = time.Second
)

// The policies differ in how they level the CAN. All but off level the Atlas leaves as relative does.
const (
	// relative moves a bound where that serves, and otherwise does as absolute, which splits zones and hands them over.
	relative = "relative"
	absolute = "absolute"
	// threshold, local and overall move bounds as far as those can help.
	threshold = "threshold"
	local     = "local"
	overall   = "overall"
	off       = "off"
)

// Policies lists the values of Settings.Balance, the default first.
var Policies = []string{relative, absolute, threshold, local, overall, off}

// Shards is the shard layer, as the balancer uses it.
type Shards interface {
	Self() *protocol.Holder
	Counted() bool
	CountLocal(set region.Set) (uint64, error)
	Holdings() []shard.Holding
	Load(spaces []byte) (entries uint64, shards uint32)
	Sample(s *protocol.Shard, step uint64) ([][]byte, error)
	Survey(ctx context.Context, sets ...region.Set) ([]shard.Holding, error)
	Stage(ctx context.Context, to *protocol.Holder, stage *protocol.Stage) (accepted bool, err error)
	Propose(ctx context.Context, old, successors []*protocol.Shard) error
	Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)
}

// Config is all that a Balancer is handed from outside.
type Config struct {
	Shards  Shards
	Roster  member.Roster
	Runtime run.Runtime
	Logger  *slog.Logger
	// Settings returns the swarm's, as this node knows them now. Edition, unless nil, returns that of the charter which has them.
	Settings func() member.Settings
	Edition  func() uint64
	// AtLevelTwo reports whether the swarm is. Until then, sites count for nothing and the swarm's own shards stay as they are.
	AtLevelTwo func() bool
	// Streaming, unless nil, reports whether small writes keep coming, which each change may hold up.
	Streaming func() bool
	// Limited says that this node has a limit on disk use.
	Limited bool
	// Crowded, unless nil, reports whether this node needs more disk space than it has.
	Crowded func() bool
	// Watches, unless nil, counts those that this node keeps for a zone, or with nil for all.
	Watches func(zone *protocol.Region) int
}

// Balancer looks after the shards of one node.
type Balancer struct {
	Config
	bell    run.Bell
	started time.Time

	// These belong to Pass.
	growth                [counted]growth
	offeredAt, relievedAt time.Time
	// held is the number of this node's shards at the last pass.
	held int
	// doubted are the last few peers that have declined a shard, and not been asked for their loads since.
	doubted []string

	// mu guards the fields below, which reports, calls and large writes use too.
	mu      sync.Mutex
	news    map[string]*newsItem
	gauges  *gauges
	offers  []*protocol.BoundOffer
	samples map[uint64]*sample
	// firstOffered is when this node first offered a bound of each zone.
	firstOffered map[uint64]time.Time
}

// New returns a Balancer that has yet to Run.
func New(c Config) *Balancer {
	now := c.Runtime.Now()
	return &Balancer{
		Config: c, bell: c.Runtime.NewBell(), started: now,
		news: map[string]*newsItem{}, gauges: &gauges{taken: now}, samples: map[uint64]*sample{}, firstOffered: map[uint64]time.Time{},
	}
}

// Wake asks for a pass soon. It does not block.
func (b *Balancer) Wake() { b.bell.Ring() }

// Run makes passes until ctx ends.
func (b *Balancer) Run(ctx context.Context) {
	for ctx.Err() == nil {
		made, wanted := b.Pass(ctx)
		if made == 0 && run.Sleep(ctx, b.Runtime, busyInterval+pausePerShard*time.Duration(b.held)) == nil && wanted == 0 {
			_ = b.bell.Wait(ctx, min(IdleInterval, b.Settings().RepairAfter/2)) // the loop checks the context
		}
	}
}

// Pass plans once and makes the changes that are due. It returns how many it made
// and how many it wanted. Passes must not overlap.
func (b *Balancer) Pass(ctx context.Context) (made, wanted int) {
	if !b.Shards.Counted() {
		return 0, 0
	}
	s := b.survey(true, nil)
	b.held = len(s.holdings)
	s.measure()
	s.offers = b.takeOffers()
	changes := s.plan(ctx)
	wanted = len(changes)
	if wanted == 0 && !s.sampled {
		b.dropSamples()
	}
	changes = slices.DeleteFunc(changes, func(c change) bool { return c.held != nil && c.held() })
	if len(changes) > 0 && changes[0].held != nil && b.Streaming != nil && b.Streaming() {
		changes = changes[:1]
		defer b.restAfter(ctx, b.Runtime.Now())
	}
	errs := make([]error, len(changes))
	run.Each(b.Runtime, len(changes), maxChanges, func(i int) { errs[i] = b.make(ctx, changes[i]) })
	for i, c := range changes {
		if c.done != nil {
			c.done(errs[i])
		}
		if errs[i] != nil {
			b.Logger.Debug("a change to shards was not made", "shards", c.why, "error", errs[i])
		} else if c.offer == nil {
			made++
		}
	}
	return made, wanted
}

func (b *Balancer) restAfter(ctx context.Context, began time.Time) {
	_ = run.Sleep(ctx, b.Runtime, min(restFactor*b.Runtime.Now().Sub(began), maxRest)) // Run checks the context
}

// plan returns changes that share no shard. Safety comes first, then shape, then balance.
func (s *situation) plan(ctx context.Context) []change {
	steps := []func() []change{
		s.replicate,
		s.makeRoom,
		s.scatter,
		s.splits,
		func() []change { return s.boundMoves(ctx) },
		func() []change { return s.merges(ctx) },
	}
	if s.levels() {
		steps = append(steps,
			func() []change { return s.levelIndexes(ctx) },
			func() []change { return s.spreadCounted(ctx) },
			s.relieve,
		)
	}
	for _, step := range steps {
		if changes := step(); len(changes) > 0 {
			return changes
		}
	}
	return nil
}

func (s *situation) levelIndexes(ctx context.Context) []change {
	s.lookCloser(ctx, s.scales[atlas])
	s.lookCloser(ctx, s.scales[zones])
	return append(s.levelZones(ctx), s.level(s.scales[atlas])...)
}

func (s *situation) levelZones(ctx context.Context) []change {
	first := s.welcome
	if s.settings.Balance == relative {
		first = func() []change { return s.levelByBound(ctx) }
	}
	if changes := first(); len(changes) > 0 {
		return changes
	}
	if s.sheds() {
		return s.shed(ctx)
	}
	return s.level(s.scales[zones])
}

// Unsettled says which changes this node finds worth making, now or after a
// pause, given the members' fresh loads.
func (b *Balancer) Unsettled(ctx context.Context, loads map[string]*protocol.Load) []string {
	if !b.Shards.Counted() {
		return []string{"it is still counting its entries"}
	}
	s := b.survey(false, loads)
	if len(s.peers) != len(loads) {
		return []string{fmt.Sprintf("it sees %d storage members alive, not %d", len(s.peers), len(loads))}
	}
	if s.lags {
		return []string{"it has yet to get the swarm's latest settings"}
	}
	b.mu.Lock()
	s.offers = slices.Clone(b.offers)
	b.mu.Unlock()
	changes := s.plan(ctx)
	if len(changes) == 0 {
		return nil
	}
	b.Wake()
	return []string{fmt.Sprintf("%d shards %s", len(changes), changes[0].why)}
}
