// Package collect decides when tombstones may go.
//
// A tombstone has to stay for as long as the put that it beats could still arrive: from a write on its way, or from a
// holder that has missed the delete. Two marks on each copy rule out one each:
//
//  1. Each holder raises its fence to a stamp that is some time old, and from then on takes no write below it.
//  2. Once all holders are seen to have the same entries below the lowest of their fences, that becomes the floor.
//     Tombstones below the floor are dropped.
//
// Its invariants:
//
//   - A floor never passes a write that is still being delivered. That of a shard of the log stays at or below its unfinished
//     writes, and any other at or below its holders' intents. At level 1, which has none, fences stay at or below the floors of the whole log.
//   - In the spaces that are read at a stamp, a fence stays at or below the history's horizon.
//   - A floor rises only with the word of every holder, not of a majority, so one that is away stops it.
//   - No holder's floor is above another's fence. A copy that finds otherwise has gone back in time.
package collect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// DefaultKeepTime is the least time for which tombstones are kept, unless another is set.
	DefaultKeepTime = 30 * time.Second
	// compactAfter is how many tombstones collected from a space make rewriting it worthwhile.
	compactAfter = 20_000
)

// Collector moves the marks of one holder's copies. Only one goroutine may call Pass and DueBelow, and any may call Floors.
type Collector struct {
	*local.Env
	store    *store.Store
	clock    *clock.Clock
	guard    *fitness.Guard
	table    *copies.Table
	calls    *quorum.Client
	router   *route.Router
	keepTime time.Duration
	history  History

	// lagged is a reading of the clock that is at least keepTime old, and next will follow it.
	lagged, next reading
	readAt       time.Time
	// gone counts, for each space, the tombstones collected since it was compacted.
	gone [256]uint64
}

// reading is one more than the clock and the frontier at some moment.
type reading struct{ clock, frontier uint64 }

// History says how much of the past is needed.
type History struct {
	// Spaces are those that are read at a stamp.
	Spaces []byte
	// Horizon returns the stamp below which nothing of a space is needed, which is at most latest. It must not block.
	Horizon func(space byte, latest uint64) uint64
}

// New returns a Collector that keeps tombstones for at least keepTime.
func New(
	env *local.Env, store *store.Store, clock *clock.Clock, guard *fitness.Guard,
	table *copies.Table, calls *quorum.Client, router *route.Router, keepTime time.Duration, history History,
) *Collector {
	return &Collector{
		Env: env, store: store, clock: clock, guard: guard, table: table, calls: calls, router: router, keepTime: keepTime, history: history,
	}
}

// Pass moves the marks of live copies as far as their holders' answers allow.
func (co *Collector) Pass(ctx context.Context, own []*copies.Copy, results []*quorum.Result) error {
	if err := co.checkFloors(own, results); err != nil || co.guard.OnProbation() {
		return err
	}
	if now := co.Runtime.Now(); now.Sub(co.readAt) >= co.keepTime {
		co.lagged, co.next, co.readAt = co.next, reading{co.clock.Highest() + 1, co.clock.Frontier() + 1}, now
	}
	fences := co.fences(ctx, own)
	floors, err := co.agreedFloors(ctx, own, results)
	if err != nil {
		return err
	}
	next := make([]copies.Marks, len(own))
	for i, c := range own {
		next[i] = copies.Marks{Fence: fences[i], Collectable: floors[i]}
		if meta.Space(c.Shard) == meta.LogSpace && floors[i] > co.table.MarksOf(c).Collectable {
			unfinished, err := co.table.OldestUnfinished(c)
			if err != nil {
				return err
			}
			next[i].Collectable = min(floors[i], unfinished)
		}
		for _, r := range results[i].Replies {
			next[i].Floor, next[i].Collectable = max(next[i].Floor, r.GetFloor()), max(next[i].Collectable, r.GetCollectable())
		}
	}
	err = co.table.Raise(own, next)
	for _, c := range own {
		gone, failure := co.table.DropTombstones(c)
		co.gone[meta.Space(c.Shard)], err = co.gone[meta.Space(c.Shard)]+gone, errors.Join(err, failure)
	}
	for space, gone := range co.gone {
		if gone >= compactAfter {
			co.gone[space], err = 0, errors.Join(err, co.store.Compact(ctx, region.Prefix([]byte{byte(space)})))
		}
	}
	return err
}

// fences returns the fence that each copy is to have, or 0 where it has nothing to collect.
func (co *Collector) fences(ctx context.Context, own []*copies.Copy) []uint64 {
	// With part of the log out of reach, tombstones simply wait.
	byLog := sync.OnceValue(func() uint64 {
		floor, _, _ := co.Floors(ctx, region.Prefix([]byte{meta.LogSpace}))
		return min(floor, co.lagged.clock, store.Era-1)
	})
	fences := make([]uint64, len(own))
	for i, c := range own {
		switch space := meta.Space(c.Shard); {
		case space == meta.LogSpace:
			fences[i] = co.lagged.clock
		case !co.table.WantsFence(c, co.lagged.clock):
		case co.clock.Frontier() == 0:
			fences[i] = byLog()
		case !slices.Contains(co.history.Spaces, space):
			fences[i] = co.lagged.clock
		default:
			fences[i] = co.history.Horizon(space, co.lagged.frontier)
		}
	}
	return fences
}

// DueBelow returns a stamp below which the tombstones of a space may be due.
func (co *Collector) DueBelow(space byte) uint64 {
	if co.clock.Frontier() == 0 || !slices.Contains(co.history.Spaces, space) {
		return math.MaxUint64
	}
	return co.history.Horizon(space, co.clock.Frontier()+1)
}

// checkFloors finds a store that has gone back in time though no member has kept its age, as an older
// program does not. Another holder's floor can rise only to a fence that this copy has durably had.
func (co *Collector) checkFloors(own []*copies.Copy, results []*quorum.Result) error {
	for i, c := range own {
		fence := co.table.MarksOf(c).Fence
		if slices.ContainsFunc(results[i].Replies, func(r quorum.Reply) bool { return meta.IsLive(r.Answer) && r.Floor > fence }) {
			return co.guard.Condemn(fitness.RolledBack, fmt.Sprintf("the other holders of shard %016x have collected deletes that it no longer knows of", c.Shard.Id))
		}
	}
	return nil
}

// agreedFloors returns for each copy the lowest of its holders' fences and intents, if they
// have the same entries below that, and otherwise 0.
func (co *Collector) agreedFloors(ctx context.Context, own []*copies.Copy, results []*quorum.Result) ([]uint64, error) {
	floors := make([]uint64, len(own))
	var busy []int
	var shards []*protocol.Shard
	for i, o := range results {
		if slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return !meta.IsLive(r.Answer) }) {
			continue
		}
		floors[i] = math.MaxUint64
		for _, r := range o.Replies {
			floors[i] = min(floors[i], r.Fence, cmp.Or(r.Pending, r.Fence))
		}
		// The question below costs each holder a scan. So the first asks for all, unless it has let the floor fall behind.
		switch floor := co.table.MarksOf(own[i]).Collectable; {
		case floors[i] <= floor, o.Unanimous():
		case meta.HolderIndex(o.Shard, co.Self) == 0, floors[i]-floor > uint64(3*co.keepTime.Microseconds()):
			busy, shards = append(busy, i), append(shards, o.Shard)
		default:
			floors[i] = 0
		}
	}
	// Under a stream of writes whole digests seldom agree, but those of the old entries do.
	old, err := co.calls.Ask(ctx, quorum.Question{
		Shards: shards, Op: quorum.ProbeOp(true),
		Part:   func(i, _ int) *protocol.Part { return &protocol.Part{Shard: shards[i].Id, Below: floors[busy[i]]} },
		Enough: func(int, *quorum.Result) bool { return false },
	})
	for i, o := range old {
		if !o.Unanimous() {
			floors[busy[i]] = 0
		}
	}
	return floors, err
}

// Floors returns two marks of the log's shards in a span: a floor that a majority of each has reached, and a stamp below which
// some holder knows every write to be finished. That is not its floor, which a merge may have raised above an unfinished write.
func (co *Collector) Floors(ctx context.Context, span region.Span) (lowest, highest uint64, err error) {
	shards, err := co.router.Cover(ctx, region.Set{Spans: region.Spans{span}}, nil)
	if err != nil {
		return 0, 0, err
	}
	// The log's fences follow its holders' clocks. From level 2 on, no other fence waits for them.
	probe := &protocol.Probe{}
	if !co.clock.InEra() {
		probe.Clock = co.clock.Highest()
	}
	op := &protocol.Request{Op: &protocol.Request_Probe{Probe: probe}}
	results, err := co.calls.Ask(ctx, quorum.Question{Shards: shards, Op: op})
	lowest = math.MaxUint64
	for _, o := range results {
		co.router.NoteDecision(o.Decision())
		if !o.MostLive() {
			co.router.Refresh(ctx, []*quorum.Result{o})
			err = co.calls.Unavailable(o)
		}
		for _, r := range o.Replies {
			if meta.IsLive(r.Answer) {
				lowest, highest = min(lowest, r.Floor), max(highest, r.Collectable)
				if r.Floor < store.Era {
					highest = max(highest, r.Floor) // the first release tells of no other mark
				}
			}
		}
	}
	if err != nil {
		return 0, 0, err
	}
	return lowest, highest, nil
}
