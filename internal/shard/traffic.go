package shard

import (
	"slices"
	"sync"
	"time"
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

func (n *Node) noteSmallDelivery(takers []*held, remote bool) {
	n.traffic.mu.Lock()
	defer n.traffic.mu.Unlock()
	if slices.ContainsFunc(takers, func(c *held) bool { return Space(c.shard) != LogSpace }) {
		n.traffic.last = n.Runtime.Now()
	}
	if remote && slices.ContainsFunc(takers, func(c *held) bool { return Space(c.shard) == n.Witness }) {
		n.traffic.others++
	}
}

// OthersWrites counts the small writes that other nodes have delivered to this one's part of the Witness space.
func (n *Node) OthersWrites() uint64 {
	n.traffic.mu.Lock()
	defer n.traffic.mu.Unlock()
	return n.traffic.others
}

// Streaming reports whether a small write has just been delivered here, so that more are likely.
func (n *Node) Streaming() bool {
	n.traffic.mu.Lock()
	defer n.traffic.mu.Unlock()
	return n.Runtime.Now().Sub(n.traffic.last).Abs() < streamGap
}
