package room

import (
	"context"
	"maps"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

// reclaim gives back the room of what has been deleted.
func (k *Keeper) reclaim(ctx context.Context) {
	for !k.reclaiming.CompareAndSwap(false, true) {
		if run.Sleep(ctx, k.Runtime, 10*time.Millisecond) != nil {
			return
		}
	}
	defer k.reclaiming.Store(false)
	k.guard.LogTrouble("reclaiming disk space", k.store.Reclaim(ctx))
	k.reclaimedTo.Store(k.disk.Used())
}

// reclaimAWhile leaves the work to go on after reclaimPatience, so that a caller is declined before its call times out.
func (k *Keeper) reclaimAWhile(ctx context.Context) {
	done := k.Runtime.NewBell()
	k.Runtime.Go(func() {
		k.reclaim(k.Life)
		done.Ring()
	})
	_ = done.Wait(ctx, reclaimPatience) // a caller that has gone is merely declined
}

// NeedsRoom reports whether history is to give way: the node is full or a write is waiting, even after reclaiming.
func (k *Keeper) NeedsRoom(ctx context.Context) bool {
	if k.disk.Limit == 0 || !k.isShort() || !k.hasPast() {
		return false
	}
	k.reclaim(ctx)
	return k.isShort()
}

func (k *Keeper) isShort() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.disk.Used() >= k.disk.Limit/100*fullShare || run.Within(k.Runtime, k.awaited.made, waitingTime) && k.awaited.bytes > k.roomBeside(k.waiter)
}

// ReclaimIfSwollen holds up a large delivery beyond the limit. A delete's tombstones are
// as large as its entries' keys, and take room beside them until the two have met.
func (k *Keeper) ReclaimIfSwollen(ctx context.Context) {
	if limit := k.disk.Limit; limit > 0 && k.disk.Used() > max(limit, k.reclaimedTo.Load()+limit/10) {
		k.reclaimAWhile(ctx)
	}
}

// Run keeps the store small, and tells the swarm whether the node is full.
func (k *Keeper) Run() {
	var reclaimed time.Time
	var took time.Duration
	for wasFull := false; k.guard.Fitness() == nil; {
		k.mu.Lock()
		maps.DeleteFunc(k.reserved, func(_ string, r reservation) bool { return !run.Within(k.Runtime, r.made, reservationLife) })
		declined := run.Within(k.Runtime, k.declined, fullTime)
		k.mu.Unlock()
		used, limit := k.disk.Used(), k.disk.Limit
		full := declined || used >= limit/100*fullShare
		if full != wasFull {
			k.reportFull(full, used)
		}
		rest := roomyRestFactor * max(took, measureInterval)
		wasFull = full
		if full {
			rest = fullRestFactor * took
		}
		if used > limit/8 && !run.Within(k.Runtime, reclaimed, rest) {
			began := k.Runtime.Now()
			k.reclaim(k.Life)
			reclaimed = k.Runtime.Now()
			took = reclaimed.Sub(began)
		}
		if run.Sleep(k.Life, k.Runtime, measureInterval) != nil {
			return
		}
	}
}

func (k *Keeper) reportFull(full bool, used int64) {
	k.disk.Full(full)
	k.Changed()
	if full {
		k.Logger.Warn("close to the limit on disk use: taking no more shards, and only the puts that fit", "used", used, "limit", k.disk.Limit)
	} else {
		k.Logger.Info("there is room again within the limit on disk use", "used", used, "limit", k.disk.Limit)
	}
}
