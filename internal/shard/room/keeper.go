// Package room keeps holders within their limits on disk use.
//
// A holder can never refuse a committed write, since that could then never finish. So room is settled before the
// commit. The coordinator's Reserver weighs the write, and asks each limited holder of its shards to keep that much.
// The holder's Keeper agrees if the write fits beside the store and the other reservations, and first reclaims what
// it can if not. A put that is declined waits while the holder's history gives way, and is otherwise not committed.
// In a swarm without limits nothing is weighed or asked.
//
// Its invariants:
//
//   - The same room is never reserved for two writes. Small writes may use a small share of a holder's room unasked.
//   - A write that only deletes needs no room, so a full disk can always be emptied.
//   - A reservation is dropped once its write has ended and the room is needed, or else after a bounded time.
package room

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxCalls bounds the calls about room that one task has under way.
const maxCalls = 32

// A holder never refuses a committed write, since that could then never finish. Instead a node
// with a limit on disk use is asked beforehand to keep room, and a put that gets none is not committed.
const (
	measureInterval = time.Second
	// fullShare of its limit, in percent, makes a node take no more shards. So does declining a
	// write or a shard, for fullTime. A node that has declined a write hands shards over for crowdedTime.
	fullShare   = 80
	fullTime    = time.Minute
	crowdedTime = 2 * time.Second
	// A write counts as waiting for waitingTime after it has last asked.
	waitingTime = 5 * time.Second
	// reservationLife is how long a reservation lasts after it was last made, unless its write ends first.
	reservationLife = 10 * time.Minute
	maxReservations = 4096
	reclaimPatience = 20 * time.Second
	// Reclaiming room rests for a multiple of the time that it took: a small one while the node is full.
	fullRestFactor, roomyRestFactor = 2, 20
)

var errNoRoomForShard = errors.New("it has no room for the shard within its limit on disk use (--disk-limit)")

// Disk is a node's limit on disk use. The zero value is none.
type Disk struct {
	Limit int64
	// Used returns the size of the store now.
	Used func() int64
	// Full hears when the node stops taking shards, and when it starts again. It must not block.
	Full func(full bool)
}

// Keeper gives out the room on one holder's disk. It is safe for concurrent use.
type Keeper struct {
	*local.Env
	store *store.Store
	guard *fitness.Guard
	calls *quorum.Client
	disk  Disk
	// hasPast reports whether the store has superseded versions, which can give way.
	hasPast func() bool

	// reclaiming admits one caller at a time.
	reclaiming atomic.Bool
	// reclaimedTo is the store's size after the last reclaiming.
	reclaimedTo atomic.Int64

	mu sync.Mutex
	// reserved is by the write's key.
	reserved           map[string]reservation
	declined, squeezed time.Time
	// awaited is the last write that was told to wait for the history to give way, and waiter is its key.
	awaited reservation
	waiter  string
}

// NewKeeper returns the Keeper of a store. If the disk has a limit, call Run.
func NewKeeper(
	env *local.Env, store *store.Store, guard *fitness.Guard, calls *quorum.Client,
	disk Disk, hasPast func() bool,
) *Keeper {
	return &Keeper{
		Env: env, store: store, guard: guard, calls: calls, disk: disk, hasPast: hasPast,
		reserved: map[string]reservation{},
	}
}

type reservation struct {
	bytes int64
	made  time.Time
}

// Crowded reports whether this node should hand shards over to members that have room.
func (k *Keeper) Crowded() bool {
	if k.disk.Limit == 0 {
		return false
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return run.Within(k.Runtime, k.squeezed, crowdedTime) || k.reclaimedTo.Load() > k.disk.Limit && k.disk.Used() > k.disk.Limit
}

// Room returns the bytes that a node with a limit has left, beside those that writes have reserved.
func (k *Keeper) Room() int64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.roomBeside("")
}

// roomBeside leaves one write's reservation out. It needs the room's lock.
func (k *Keeper) roomBeside(write string) int64 {
	left := k.disk.Limit - k.disk.Used()
	for key, r := range k.reserved {
		if key != write {
			left -= r.bytes
		}
	}
	return left
}

// Serve declines only after it has made what room it can.
func (k *Keeper) Serve(ctx context.Context, r *protocol.Reserve, resp *protocol.Response) error {
	if key := logkey.Of(r.GetWrite()); key == nil || len(key) != len(r.Write) || r.Bytes > maxWeight {
		return errors.New("the reservation is malformed")
	}
	if k.disk.Limit == 0 {
		resp.Yes, resp.Room = true, maxWeight
		return nil
	}
	for _, makeRoom := range []func(context.Context){k.dropEndedReservations, k.reclaimAWhile} {
		resp.Yes, resp.Room = k.tryReserve(string(r.Write), int64(r.Bytes))
		if resp.Yes {
			return nil
		}
		makeRoom(ctx)
	}
	resp.Yes, resp.Room = k.tryReserve(string(r.Write), int64(r.Bytes))
	if !resp.Yes {
		resp.Yielding = int64(r.Bytes) < k.disk.Limit && k.hasPast()
		k.mu.Lock()
		if resp.Yielding {
			k.awaited, k.waiter = reservation{int64(r.Bytes), k.Runtime.Now()}, string(r.Write)
		}
		k.declined, k.squeezed = k.Runtime.Now(), k.Runtime.Now()
		k.mu.Unlock()
		k.Changed()
	}
	return nil
}

// tryReserve also returns the room that is left.
func (k *Keeper) tryReserve(write string, bytes int64) (kept bool, left uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	room := k.roomBeside(write)
	kept = bytes <= room && len(k.reserved) < maxReservations
	if kept {
		k.reserved[write], room = reservation{bytes, k.Runtime.Now()}, room-bytes
	}
	return kept, uint64(max(room, 0))
}

// dropEndedReservations asks the coordinators. If one is gone, others finish its write at once or not at all.
func (k *Keeper) dropEndedReservations(ctx context.Context) {
	k.mu.Lock()
	writes := slices.Sorted(maps.Keys(k.reserved))
	k.mu.Unlock()
	run.Each(k.Runtime, len(writes), maxCalls, func(i int) {
		key := logkey.Key(writes[i])
		resp, err := k.calls.Call(ctx, key.Coordinator(), quorum.WritingOp(key))
		if err == nil && !resp.Yes || err != nil && !k.Alive(key.Coordinator()) {
			k.mu.Lock()
			defer k.mu.Unlock()
			delete(k.reserved, writes[i])
		}
	})
}

// CheckRoomForShard is asked before each page of a copy made ahead.
func (k *Keeper) CheckRoomForShard(ctx context.Context, bytes int) error {
	if k.disk.Limit == 0 || int64(bytes) < k.Room() {
		return nil
	}
	k.dropEndedReservations(ctx)
	if int64(bytes) < k.Room() {
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.declined = k.Runtime.Now()
	return errNoRoomForShard
}
