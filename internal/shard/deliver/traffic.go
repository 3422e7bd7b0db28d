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
}

func (rc *Receiver) noteSmallDelivery(takers []*copies.Copy) {
	rc.traffic.mu.Lock()
	defer rc.traffic.mu.Unlock()
	if slices.ContainsFunc(takers, func(c *copies.Copy) bool { return meta.Space(c.Shard) != meta.LogSpace }) {
		rc.traffic.last = rc.Runtime.Now()
	}
}

// Streaming reports whether a small write has just been delivered here, so that more are likely.
func (rc *Receiver) Streaming() bool {
	rc.traffic.mu.Lock()
	defer rc.traffic.mu.Unlock()
	return rc.Runtime.Now().Sub(rc.traffic.last).Abs() < streamGap
}
