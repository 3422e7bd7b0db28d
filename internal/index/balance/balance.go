// Package balance decides how shards should change: more or other holders, splits, merges and moves.
//
// Every storage member runs a Balancer, and none leads. In each pass it looks at its own shards and at the loads that
// the members have announced, and takes the first of these steps that has anything to do:
//
//  1. Give each shard its full number of holders.
//  2. Move shards off a disk that is short of room.
//  3. Split the shards that are too large, move the bounds that others have offered, and merge the shards that are too small.
//  4. Level the members' entries, then the shards of the swarm's own data, and then reads and subscriptions.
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
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	idleInterval = 5 * time.Second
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
	// relative and absolute split zones and hand them over.
	relative = "relative"
	absolute = "absolute"
	// threshold, local and overall move bounds.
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
	Spaces() []byte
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
	Shards   Shards
	Roster   member.Roster
	Settings member.Settings
	Runtime  run.Runtime
	Logger   *slog.Logger
	// Streaming, unless nil, reports whether small writes keep coming, which each change may hold up.
	Streaming func() bool
	// Limited says that this node has a limit on disk use.
	Limited bool
	// Crowded, unless nil, reports whether this node needs more disk space than it has.
	Crowded func() bool
}

// Balancer looks after the shards of one node.
type Balancer struct {
	Config
	bell    run.Bell
	started time.Time

	// These belong to Pass.
	growth                [indexes]growth
	offeredAt, relievedAt time.Time
	// held is the number of this node's shards at the last pass.
	held int

	// mu guards the fields below, which reports, calls and large writes use too.
	mu      sync.Mutex
	news    news
	gauges  *gauges
	offers  []*protocol.BoundOffer
	samples map[uint64]*sample
	// recordCopies is how many copies there are of the swarm's own shards, as last seen.
	recordCopies int
}

// New returns a Balancer that has yet to Run.
func New(c Config) *Balancer {
	now := c.Runtime.Now()
	return &Balancer{
		Config: c, bell: c.Runtime.NewBell(), started: now,
		news: news{}, gauges: &gauges{taken: now}, samples: map[uint64]*sample{},
	}
}

// Wake asks for a pass soon. It does not block.
func (b *Balancer) Wake() { b.bell.Ring() }

// index is one of the two indexes. Each is levelled by itself.
type index int

const (
	atlas index = iota
	zones
	indexes
)

var spacesOf = [indexes][]byte{atlas: keyspace.Letters(keyspace.AsLeaves), zones: keyspace.Letters(keyspace.AsZones)}

func (i index) has(s *protocol.Shard) bool { return slices.Contains(spacesOf[i], shard.Space(s)) }

// Load returns what this node carries.
func (b *Balancer) Load() *protocol.Load {
	g := b.lastGauges()
	load := &protocol.Load{Limited: b.Limited, DhtQueries: g.queries[atlas], CanQueries: g.queries[zones], Subscriptions: g.subscriptions}
	load.DhtEntries, load.DhtShards = b.Shards.Load(spacesOf[atlas])
	load.CanEntries, load.CanZones = b.Shards.Load(spacesOf[zones])
	return load
}

// Run makes passes until ctx ends.
func (b *Balancer) Run(ctx context.Context) {
	for ctx.Err() == nil {
		made, wanted := b.Pass(ctx)
		if made == 0 && run.Sleep(ctx, b.Runtime, busyInterval+pausePerShard*time.Duration(b.held)) == nil && wanted == 0 {
			_ = b.bell.Wait(ctx, min(idleInterval, b.Settings.RepairAfter/2)) // the loop checks the context
		}
	}
}

// Pass plans once and makes the changes that are due. It returns how many it made
// and how many it wanted. Passes must not overlap.
func (b *Balancer) Pass(ctx context.Context) (made, wanted int) {
	if !b.Shards.Counted() {
		return 0, 0
	}
	s := b.survey(nil)
	b.held = len(s.holdings)
	s.measure()
	s.offers = b.takeOffers()
	changes := s.plan(ctx)
	wanted = len(changes)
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
		s.splits,
		func() []change { return s.boundMoves(ctx) },
		func() []change { return s.merges(ctx) },
	}
	if s.levels() {
		steps = append(steps,
			func() []change { return append(s.level(s.scales[atlas]), s.levelZones(ctx)...) },
			func() []change { return s.spreadRecords(ctx) },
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

func (s *situation) levelZones(ctx context.Context) []change {
	if s.Settings.Balance != relative {
		if changes := s.welcome(); len(changes) > 0 {
			return changes
		}
	}
	switch s.Settings.Balance {
	case threshold, local, overall:
		return s.shed(ctx)
	default:
		return s.level(s.scales[zones])
	}
}

// Unsettled says which changes this node finds worth making, now or after a
// pause, given the members' fresh loads.
func (b *Balancer) Unsettled(ctx context.Context, loads map[string]*protocol.Load) []string {
	if !b.Shards.Counted() {
		return []string{"it is still counting its entries"}
	}
	s := b.survey(loads)
	if len(s.peers) != len(loads) {
		return []string{fmt.Sprintf("it sees %d storage members alive, not %d", len(s.peers), len(loads))}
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
