package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Tombstones go in two steps. Each holder raises its fence, and takes no write
// below it from then on. When all holders are seen to have the same entries, the
// lowest of their fences becomes the floor, and tombstones below that are dropped.
//
// A fence must not stop a committed write that is still being delivered. So the
// floor of a log shard stays at or below its unfinished writes, and other shards'
// fences stay at or below the floors of the whole log.
const (
	defaultKeepTombstones = 30 * time.Second
	// compactAfter is how many tombstones collected from a space make rewriting it worthwhile.
	compactAfter = 20_000
)

// marks are a copy's fence and floor. Neither ever falls, and successors inherit both.
type marks struct{ fence, floor uint64 }

func (m marks) raised(fence, floor uint64) marks {
	return marks{max(m.fence, fence, floor), max(m.floor, floor)}
}

func (m marks) expired(v store.Version) bool { return !v.Live() && v.Stamp()&^closedBit < m.floor }

func (n *Node) keepTime() time.Duration { return cmp.Or(n.KeepTombstones, defaultKeepTombstones) }

func (n *Node) marksOf(c *held) marks {
	n.mu.Lock()
	defer n.mu.Unlock()
	return c.marks
}

// inherit raises a pending copy's marks to those of a copy that it has merged.
func (n *Node) inherit(c *held, from *protocol.Answer) {
	n.writing.Lock()
	defer n.writing.Unlock()
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.standing == pending {
		c.marks = c.raised(from.Fence, from.Floor)
	}
}

// collector is the state of a node's collecting.
type collector struct {
	// lagged is a reading of the clock that is at least keepTime old, and next will follow it.
	lagged, next uint64
	readAt       time.Time
	// gone counts, for each space, the tombstones collected since it was compacted.
	gone [256]uint64
}

// collect moves the marks of live copies as far as their holders' answers allow.
func (n *Node) collect(ctx context.Context, state *collector, copies []*held, outcomes []*outcome) error {
	if err := n.checkFloors(copies, outcomes); err != nil {
		return err
	}
	if now := n.Runtime.Now(); now.Sub(state.readAt) >= n.keepTime() {
		state.lagged, state.next, state.readAt = state.next, n.clock.highest.Load()+1, now
	}
	var horizon uint64
	if slices.ContainsFunc(copies, func(c *held) bool { return Space(c.shard) != LogSpace && n.wantsFence(c, state.lagged) }) {
		// With part of the log out of reach, tombstones simply wait.
		horizon, _, _ = n.floors(ctx, region.Prefix([]byte{LogSpace}))
	}
	floors, err := n.agreedFloors(ctx, copies, outcomes)
	if err != nil {
		return err
	}
	next := make([]marks, len(copies))
	for i, c := range copies {
		floor := floors[i]
		switch {
		case Space(c.shard) == LogSpace && floor <= n.marksOf(c).floor:
			next[i].fence = state.lagged
		case Space(c.shard) == LogSpace:
			unfinished, err := n.oldestUnfinished(c)
			if err != nil {
				return err
			}
			next[i] = marks{state.lagged, min(floor, unfinished)}
		case n.wantsFence(c, horizon):
			next[i] = marks{min(state.lagged, horizon), floor}
		default:
			next[i].floor = floor
		}
		for _, r := range outcomes[i].replies {
			next[i].floor = max(next[i].floor, r.GetFloor())
		}
	}
	err = n.raise(copies, next)
	for _, c := range copies {
		gone, failure := n.dropTombstones(c)
		state.gone[Space(c.shard)], err = state.gone[Space(c.shard)]+gone, errors.Join(err, failure)
	}
	for space, gone := range state.gone {
		if gone >= compactAfter {
			state.gone[space], err = 0, errors.Join(err, n.Store.Compact(ctx, region.Prefix([]byte{byte(space)})))
		}
	}
	return err
}

// checkFloors finds a store that has gone back in time though no member has kept its age, as an older
// program does not. Another holder's floor can rise only to a fence that this copy has durably had.
func (n *Node) checkFloors(copies []*held, outcomes []*outcome) error {
	for i, c := range copies {
		fence := n.marksOf(c).fence
		if slices.ContainsFunc(outcomes[i].replies, func(r reply) bool { return isLive(r.Answer) && r.Floor > fence }) {
			return n.condemn(RolledBack, fmt.Sprintf("the other holders of shard %016x have collected deletes that it no longer knows of", c.shard.Id))
		}
	}
	return nil
}

func (n *Node) wantsFence(c *held, fence uint64) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return c.tally != nil && c.tally.Dead > 0 && c.fence < fence
}

// agreedFloors returns for each copy the lowest of its holders' fences, if they
// have the same entries below that, and otherwise 0.
func (n *Node) agreedFloors(ctx context.Context, copies []*held, outcomes []*outcome) ([]uint64, error) {
	floors := make([]uint64, len(copies))
	var busy []int
	var shards []*protocol.Shard
	for i, o := range outcomes {
		if slices.ContainsFunc(o.replies, func(r reply) bool { return !isLive(r.Answer) }) {
			continue
		}
		floors[i] = slices.MinFunc(o.replies, func(a, b reply) int { return cmp.Compare(a.Fence, b.Fence) }).Fence
		// The question below costs each holder a scan. So the first asks for all, unless it has let the floor fall behind.
		switch floor := n.marksOf(copies[i]).floor; {
		case floors[i] <= floor, o.unanimous():
		case HolderIndex(o.shard, n.self) == 0, floors[i]-floor > uint64(3*n.keepTime().Microseconds()):
			busy, shards = append(busy, i), append(shards, o.shard)
		default:
			floors[i] = 0
		}
	}
	// Under a stream of writes whole digests seldom agree, but those of the old entries do.
	old, err := n.ask(ctx, question{
		shards: shards, op: probeOp(true),
		part:   func(i, _ int) *protocol.Part { return &protocol.Part{Shard: shards[i].Id, Below: floors[busy[i]]} },
		enough: func(int, *outcome) bool { return false },
	})
	for i, o := range old {
		if !o.unanimous() {
			floors[busy[i]] = 0
		}
	}
	return floors, err
}

func (o *outcome) unanimous() bool {
	return !slices.ContainsFunc(o.replies, func(r reply) bool { return !isLive(r.Answer) || !sameEntries(o.replies[0].Answer, r.Answer) })
}

// digestBelow narrows the digests of the parts that ask for it.
func (n *Node) digestBelow(parts []*protocol.Part, answers []*protocol.Answer, copies []*held) error {
	for i, part := range parts {
		if part.GetBelow() == 0 || !isLive(answers[i]) {
			continue
		}
		var old store.Tally
		err := n.Store.Scan(region.Of(copies[i].shard.Region), func(e store.Entry) bool {
			stamp := e.Version.Stamp() &^ closedBit
			if e.Key[0] == LogSpace && e.Version.Live() {
				stamp = unfinishedSince(e)
			}
			if stamp < part.Below {
				old.Add(e.Key, e.Version)
			}
			return true
		})
		if err != nil {
			return err
		}
		// The lock waits out a merge that the scan saw but that is not yet counted.
		n.writing.Lock()
		if answers[i].Tally.Digest = old.Digest; copies[i].standing != live {
			answers[i].Standing = pending
		}
		n.writing.Unlock()
	}
	return nil
}

// floors returns two bounds on the floors of the log's shards in a span: one that
// a majority of each has reached, and one that no majority has passed.
func (n *Node) floors(ctx context.Context, span region.Span) (lowest, highest uint64, err error) {
	shards, err := n.Cover(ctx, region.Set{Spans: region.Spans{span}}, nil)
	if err != nil {
		return 0, 0, err
	}
	op := &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Clock: n.clock.highest.Load()}}}
	outcomes, err := n.ask(ctx, question{shards: shards, op: op})
	lowest = math.MaxUint64
	for _, o := range outcomes {
		if n.noteDecision(o.decision()); !o.mostLive() {
			n.refresh(ctx, []*outcome{o})
			err = n.unavailable(o)
		}
		for _, r := range o.replies {
			if isLive(r.Answer) {
				lowest, highest = min(lowest, r.Floor), max(highest, r.Floor)
			}
		}
	}
	if err != nil {
		return 0, 0, err
	}
	return lowest, highest, nil
}

// oldestUnfinished returns the highest floor that a copy of the log allows.
func (n *Node) oldestUnfinished(c *held) (uint64, error) {
	oldest := uint64(math.MaxUint64)
	err := n.scanLog(region.Of(c.shard.Region), func(_ logKey, e store.Entry) bool {
		oldest = min(oldest, unfinishedSince(e))
		return true
	})
	return oldest, err
}

// unfinishedSince returns the stamp of the commit record in a live log entry, or
// the highest there is for any other entry. For an abort it is 0: a commit of
// unknown stamp may yet overrule it.
func unfinishedSince(e store.Entry) uint64 {
	var record protocol.Commit
	if !slices.Equal(e.Key, suffixed(logKeyOf(e.Key), valueSuffix)) || proto.Unmarshal(e.Value, &record) != nil {
		return math.MaxUint64
	}
	return record.Stamp
}

// raise moves the marks of the copies that are still live, durably before anyone hears of it.
func (n *Node) raise(copies []*held, to []marks) error {
	n.writing.Lock()
	defer n.writing.Unlock()
	var records []store.Record
	var fence uint64
	for i, c := range copies {
		if c.standing != live || c.outdated {
			to[i] = c.marks
		} else if to[i] = c.raised(to[i].fence, to[i].floor); to[i] != c.marks {
			records, fence = append(records, c.record(true, c.vote, to[i])), max(fence, to[i].fence)
		}
	}
	if len(records) == 0 {
		return nil
	}
	// Writers take their stamps above the holders' clocks, and so above the fences.
	if err := errors.Join(n.clock.save(n.Store, fence-1), n.persist(records...)); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, c := range copies {
		c.marks = to[i]
	}
	return nil
}

// dropTombstones waits while another copy shares the keys, since that one may still need them.
func (n *Node) dropTombstones(c *held) (gone uint64, err error) {
	n.writing.Lock()
	defer n.writing.Unlock()
	if c.standing != live || c.outdated || len(c.overlaps) > 0 || c.tally == nil || c.tally.Dead == 0 || c.collected == c.floor {
		return 0, nil
	}
	change, err := n.Store.Collect(region.Of(c.shard.Region), c.expired)
	if err != nil {
		return 0, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	c.collected = c.floor
	c.counted(c.tally.Plus(change))
	return -change.Dead, nil
}
