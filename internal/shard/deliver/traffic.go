package deliver

import (
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
)

// streamGap is the longest time between the small deliveries of a stream.
const streamGap = 200 * time.Millisecond

// traffic is what a node has seen of small writes, as a holder.
type traffic struct {
	mu   sync.Mutex
	last time.Time
	// others is as OthersWrites says.
	others uint64
}

func (rc *Receiver) noteSmallDelivery(takers []*copies.Copy, remote bool) {
	rc.traffic.mu.Lock()
	defer rc.traffic.mu.Unlock()
	if slices.ContainsFunc(takers, func(c *copies.Copy) bool { return meta.Space(c.Shard) != meta.LogSpace }) {
		rc.traffic.last = rc.Runtime.Now()
	}
	if remote && slices.ContainsFunc(takers, func(c *copies.Copy) bool { return meta.Space(c.Shard) == rc.witness }) {
		rc.traffic.others++
	}
}

// OthersWrites counts the small writes that other nodes have delivered to this one's part of the Witness space.
func (rc *Receiver) OthersWrites() uint64 {
	rc.traffic.mu.Lock()
	defer rc.traffic.mu.Unlock()
	return rc.traffic.others
}

// Streaming reports whether a small write has just been delivered here, so that more are likely.
func (rc *Receiver) Streaming() bool {
	rc.traffic.mu.Lock()
	defer rc.traffic.mu.Unlock()
	return rc.Runtime.Now().Sub(rc.traffic.last).Abs() < streamGap
}
