package shard

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

// A holder never refuses a committed write, since that could then never finish. Instead a node
// with a limit on disk use is asked beforehand to keep room, and a put that gets none is not committed.
const (
	measureInterval = time.Second
	// fullShare of its limit, in percent, makes a node take no more shards. So does declining a
	// write or a shard, for fullTime. A node that has declined a write hands shards over for crowdedTime.
	fullShare   = 80
	fullTime    = time.Minute
	crowdedTime = 2 * time.Second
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

// room is the state of a limited disk.
type room struct {
	// reclaiming admits one caller at a time.
	reclaiming atomic.Bool
	// reclaimedTo is the store's size after the last reclaiming.
	reclaimedTo atomic.Int64

	mu sync.Mutex
	// reserved is by the write's key.
	reserved           map[string]reservation
	declined, squeezed time.Time
}

type reservation struct {
	bytes int64
	made  time.Time
}

// Crowded reports whether this node should hand shards over to members that have room.
func (n *Node) Crowded() bool {
	if n.Disk.Limit == 0 {
		return false
	}
	n.room.mu.Lock()
	defer n.room.mu.Unlock()
	return run.Within(n.Runtime, n.room.squeezed, crowdedTime) || n.room.reclaimedTo.Load() > n.Disk.Limit && n.Disk.Used() > n.Disk.Limit
}

// Room returns the bytes that a node with a limit has left, beside those that writes have reserved.
func (n *Node) Room() int64 {
	n.room.mu.Lock()
	defer n.room.mu.Unlock()
	return n.roomBeside("")
}

// roomBeside leaves one write's reservation out. It needs the room's lock.
func (n *Node) roomBeside(write string) int64 {
	left := n.Disk.Limit - n.Disk.Used()
	for key, r := range n.room.reserved {
		if key != write {
			left -= r.bytes
		}
	}
	return left
}

// serveReserve declines only after it has made what room it can.
func (n *Node) serveReserve(ctx context.Context, r *protocol.Reserve, resp *protocol.Response) error {
	if key := logKeyOf(r.GetWrite()); key == nil || len(key) != len(r.Write) || r.Bytes > maxWeight {
		return errors.New("the reservation is malformed")
	}
	if n.Disk.Limit == 0 {
		resp.Yes, resp.Room = true, maxWeight
		return nil
	}
	for _, makeRoom := range []func(context.Context){n.dropEndedReservations, n.reclaimAWhile} {
		if resp.Yes, resp.Room = n.tryReserve(string(r.Write), int64(r.Bytes)); resp.Yes {
			return nil
		}
		makeRoom(ctx)
	}
	if resp.Yes, resp.Room = n.tryReserve(string(r.Write), int64(r.Bytes)); !resp.Yes {
		n.room.mu.Lock()
		n.room.declined, n.room.squeezed = n.Runtime.Now(), n.Runtime.Now()
		n.room.mu.Unlock()
		n.Changed()
	}
	return nil
}

// tryReserve also returns the room that is left.
func (n *Node) tryReserve(write string, bytes int64) (granted bool, left uint64) {
	n.room.mu.Lock()
	defer n.room.mu.Unlock()
	room := n.roomBeside(write)
	if granted = bytes <= room && len(n.room.reserved) < maxReservations; granted {
		n.room.reserved[write], room = reservation{bytes, n.Runtime.Now()}, room-bytes
	}
	return granted, uint64(max(room, 0))
}

// dropEndedReservations asks the coordinators. If one is gone, others finish its write at once or not at all.
func (n *Node) dropEndedReservations(ctx context.Context) {
	n.room.mu.Lock()
	writes := slices.Sorted(maps.Keys(n.room.reserved))
	n.room.mu.Unlock()
	run.Each(n.Runtime, len(writes), maxAsked, func(i int) {
		key := logKey(writes[i])
		resp, err := n.Call(ctx, key.coordinator(), writingOp(key))
		if err == nil && !resp.Yes || err != nil && !n.alive(key.coordinator()) {
			n.room.mu.Lock()
			defer n.room.mu.Unlock()
			delete(n.room.reserved, writes[i])
		}
	})
}

// checkRoomForShard is asked before each page of a copy made ahead.
func (n *Node) checkRoomForShard(ctx context.Context, bytes int) error {
	if n.Disk.Limit == 0 || int64(bytes) < n.Room() {
		return nil
	}
	if n.dropEndedReservations(ctx); int64(bytes) < n.Room() {
		return nil
	}
	n.room.mu.Lock()
	defer n.room.mu.Unlock()
	n.room.declined = n.Runtime.Now()
	return errNoRoomForShard
}

// reclaim gives back the room of what has been deleted.
func (n *Node) reclaim(ctx context.Context) {
	for !n.room.reclaiming.CompareAndSwap(false, true) {
		if run.Sleep(ctx, n.Runtime, 10*time.Millisecond) != nil {
			return
		}
	}
	defer n.room.reclaiming.Store(false)
	n.logTrouble("reclaiming disk space", n.Store.Reclaim(ctx))
	n.room.reclaimedTo.Store(n.Disk.Used())
}

// reclaimAWhile leaves the work to go on after reclaimPatience, so that a caller is declined before its call times out.
func (n *Node) reclaimAWhile(ctx context.Context) {
	done := n.Runtime.NewBell()
	n.Runtime.Go(func() {
		n.reclaim(n.life)
		done.Ring()
	})
	_ = done.Wait(ctx, reclaimPatience) // a caller that has gone is merely declined
}

// reclaimIfSwollen holds up a large delivery beyond the limit. A delete's tombstones are
// as large as its entries' keys, and take room beside them until the two have met.
func (n *Node) reclaimIfSwollen(ctx context.Context, parts []*protocol.Part) {
	size := 0
	for _, part := range parts {
		size += len(part.GetEntries())
	}
	if limit := n.Disk.Limit; limit > 0 && size >= compressBytes && n.Disk.Used() > max(limit, n.room.reclaimedTo.Load()+limit/10) {
		n.reclaimAWhile(ctx)
	}
}

// roomLoop keeps the store small, and tells the swarm whether the node is full.
func (n *Node) roomLoop() {
	var reclaimed time.Time
	var took time.Duration
	for wasFull := false; n.Fitness() == nil; {
		n.room.mu.Lock()
		maps.DeleteFunc(n.room.reserved, func(_ string, r reservation) bool { return !run.Within(n.Runtime, r.made, reservationLife) })
		declined := run.Within(n.Runtime, n.room.declined, fullTime)
		n.room.mu.Unlock()
		used, limit := n.Disk.Used(), n.Disk.Limit
		full := declined || used >= limit/100*fullShare
		if full != wasFull {
			n.reportFull(full, used)
		}
		rest := roomyRestFactor * max(took, measureInterval)
		if wasFull = full; full {
			rest = fullRestFactor * took
		}
		if used > limit/8 && !run.Within(n.Runtime, reclaimed, rest) {
			began := n.Runtime.Now()
			n.reclaim(n.life)
			reclaimed = n.Runtime.Now()
			took = reclaimed.Sub(began)
		}
		if run.Sleep(n.life, n.Runtime, measureInterval) != nil {
			return
		}
	}
}

func (n *Node) reportFull(full bool, used int64) {
	n.Disk.Full(full)
	n.Changed()
	if full {
		n.Logger.Warn("close to the limit on disk use: taking no more shards, and only the puts that fit", "used", used, "limit", n.Disk.Limit)
	} else {
		n.Logger.Info("there is room again within the limit on disk use", "used", used, "limit", n.Disk.Limit)
	}
}
