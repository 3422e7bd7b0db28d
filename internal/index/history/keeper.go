package history

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// tick is how often a Keeper looks whether it has anything to do, which takes no call.
	tick = time.Second
	// lookInterval is the longest time between two looks at a history that may have changed.
	lookInterval = time.Minute
	// A member's held snapshot is kept for holdLease after its last heartbeat.
	holdLease = 30 * time.Second
	// The first step by which the history gives way is a firstYield-th of its time. Each further one is twice as large a share.
	firstYield = 8
	// purgedRecord names the store's record of the last HistoryRecord.Purge that it has been rewritten for.
	purgedRecord = "purged"
)

// spaces are those that have a history.
var spaces = append(keyspace.QuadLetters(), keyspace.History)

// Keeper decides how much of the past one member keeps. It is safe for concurrent use.
//
// Heartbeats carry each member's oldest held snapshot. So the Keeper makes calls only after a commit,
// after a change to the record, or when a commit has become too old.
type Keeper struct {
	shards *shard.Node

	mu sync.Mutex
	// needed is the stamp below which the setting needs nothing, or 0 before the first look.
	needed uint64

	// The rest belongs to Run. past is from the last look that succeeded.
	past   *Past
	looked time.Time
	// yields counts the steps by which the history has given way since there was last room.
	yields int
	purged uint64
}

// NewKeeper returns a Keeper that keeps everything until it is Run.
func NewKeeper(n *shard.Node) *Keeper { return &Keeper{shards: n} }

// OldestRead is the shard layer's Config.OldestRead.
func (k *Keeper) OldestRead() uint64 {
	oldest := cmp.Or(k.shards.OldestHeld(), math.MaxUint64)
	for _, m := range k.shards.Roster.Members() {
		if held := m.Load.GetHeld(); held != 0 && m.Peer != k.shards.Peer && (m.Alive || m.Silent < holdLease) {
			oldest = min(oldest, held)
		}
	}
	return oldest
}

// Horizon is the shard layer's Config.Horizon. A secondary index keeps only what running reads need, since a read of the past can do without it.
func (k *Keeper) Horizon(space byte, latest uint64) uint64 {
	horizon := min(latest, k.OldestRead())
	if keyspace.Of(space).IsSecondary() {
		return horizon
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return min(horizon, k.needed)
}

// Keep returns how long the swarm keeps its history.
func (k *Keeper) Keep(ctx context.Context) (time.Duration, error) {
	if _, err := awaitOpening(ctx, k.shards); err != nil {
		return 0, err
	}
	record, err := readRecord(ctx, k.shards)
	if err != nil {
		return 0, err
	}
	return keepOf(record), nil
}

// SetKeep changes that, in whole seconds. What lies beyond the shorter of the two settings is given up for good.
func (k *Keeper) SetKeep(ctx context.Context, keep time.Duration) error {
	p, err := Look(ctx, k.shards)
	if err != nil {
		return err
	}
	before := keepOf(p.record)
	if min(keep, before) == 0 {
		p.forgetAll()
	} else if err := p.forget(ctx, k.shards.Runtime.Now().Add(-min(keep, before))); err != nil {
		return err
	}
	return changeRecord(ctx, k.shards, func(record *protocol.HistoryRecord) {
		cutTo(record, p)
		record.KeepSeconds = secondsOf(keep)
		if keep <= before {
			record.Purge = record.Cut
		}
	})
}

// Break gives up every state before the present, since some of their versions may have been lost.
func (k *Keeper) Break(ctx context.Context) error {
	present, err := k.shards.Poll(ctx)
	if err != nil || present == 0 {
		return err
	}
	p := &Past{shards: k.shards, Present: present}
	p.forgetAll()
	return changeRecord(ctx, k.shards, func(record *protocol.HistoryRecord) {
		cutTo(record, p)
		record.Broken = record.Cut
	})
}

// Run works until ctx ends. The history must be open. After any failure the horizon stays where it was.
func (k *Keeper) Run(ctx context.Context) {
	for ; ctx.Err() == nil; _ = run.Sleep(ctx, k.shards.Runtime, tick) {
		if _, held := k.shards.Load(spaces); held == 0 {
			continue
		}
		err := k.look(ctx)
		if err == nil && k.past != nil {
			err = cmp.Or(k.purge(ctx), k.yield(ctx))
		}
		if err != nil && ctx.Err() == nil {
			k.shards.Logger.Debug("cannot keep the history in bounds just now", "cause", err)
		}
	}
}

// look moves the horizon, if that may be due.
func (k *Keeper) look(ctx context.Context) error {
	n := k.shards
	record, err := readRecord(ctx, n)
	if err != nil || k.past != nil && k.past.record == record && !k.isStale() {
		return err
	}
	present := n.Frontier()
	p, needed := &Past{shards: n, record: record, Present: present, Horizon: record.Cut}, uint64(math.MaxUint64)
	if keepOf(record) > 0 {
		p, err = k.search(ctx, present, record)
		if err != nil {
			return err
		}
		needed = p.Horizon + 1
	}
	k.past, k.looked = p, n.Runtime.Now()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.needed = needed
	return nil
}

// isStale reports whether it is time for another look, because there have been commits or the oldest is due to go.
func (k *Keeper) isStale() bool {
	n := k.shards
	pause := min(cmp.Or(keepOf(k.past.record)/4, lookInterval), lookInterval)
	return !run.Within(n.Runtime, k.looked, pause) && (n.Frontier() > k.past.Present || k.isOldestDue())
}

func (k *Keeper) isOldestDue() bool {
	return k.past.oldest.ID != 0 && k.shards.Runtime.Now().Sub(k.past.oldest.Time) >= keepOf(k.past.record)
}

// search spares the holders for as long as the oldest commit stays.
func (k *Keeper) search(ctx context.Context, present uint64, record *protocol.HistoryRecord) (*Past, error) {
	if k.past == nil || k.past.record != record || k.past.oldest.ID == 0 || k.isOldestDue() {
		return lookAt(ctx, k.shards, present, record)
	}
	same := *k.past
	same.Present = present
	return &same, nil
}

// purge rewrites the store once it has dropped all that a lower setting has given up.
func (k *Keeper) purge(ctx context.Context) error {
	n, wanted := k.shards, k.past.record.Purge
	if wanted <= k.purged || n.CollectedBelow(spaces) <= wanted {
		return nil
	}
	value := binary.BigEndian.AppendUint64(nil, wanted)
	done, err := n.Store.Record(purgedRecord)
	if err == nil && string(done) != string(value) {
		if err := n.Store.ReclaimAll(ctx); err != nil {
			return err
		}
		err = n.Store.SetRecords(store.Record{Name: purgedRecord, Value: value})
		n.Logger.Info("rewrote the store without the history that was given up")
	}
	if err == nil {
		k.purged = wanted
	}
	return err
}

// yield has the swarm give up its oldest history, if this member needs the room and has dropped all that it may.
func (k *Keeper) yield(ctx context.Context) error {
	n := k.shards
	if n.Disk.Limit == 0 || keepOf(k.past.record) == 0 || n.CollectedBelow(spaces) <= k.past.Horizon {
		return nil
	}
	if !n.NeedsRoom(ctx) {
		k.yields = 0
		return nil
	}
	p, err := Look(ctx, n)
	if err != nil || p.Horizon > k.past.Horizon {
		k.past = nil
		return err
	}
	if share := firstYield >> k.yields; share <= 1 || p.oldest.ID == 0 {
		p.forgetAll()
	} else if err := p.forget(ctx, p.oldest.Time.Add(max(n.Runtime.Now().Sub(p.oldest.Time), 0)/time.Duration(share))); err != nil {
		return err
	}
	k.yields++
	if p.Horizon == k.past.Horizon {
		return nil
	}
	n.Logger.Warn("giving up the oldest history to stay within the limit on disk use", "before", p.HorizonTime)
	return changeRecord(ctx, n, func(record *protocol.HistoryRecord) { cutTo(record, p) })
}
