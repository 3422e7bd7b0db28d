package shard

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

const (
	// minReserveWait is how long, beyond their usual time, the holders asked first may take before the others are asked too.
	minReserveWait = 20 * time.Millisecond
	// maxPaces bounds the peers whose pace is remembered.
	maxPaces = 4096
)

// paces holds about the shortest time in which each peer has lately answered.
type paces struct {
	mu     sync.Mutex
	byPeer map[string]time.Duration
}

// note lets a pace fall at once but rise only slowly, since most long calls are long for their size.
func (p *paces) note(peer string, took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byPeer == nil || len(p.byPeer) >= maxPaces {
		p.byPeer = map[string]time.Duration{}
	}
	if pace, known := p.byPeer[peer]; known && took > pace {
		took = pace + (took-pace)/16
	}
	p.byPeer[peer] = took
}

func (p *paces) of(peer string) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byPeer[peer]
}

// spare holds back the calls to the dead and the slowest, as far as a majority of each
// shard's voters is still asked. wait is how long the other calls should take at most.
func (n *Node) spare(q *question, calls []*call, outcomes []*outcome) (first, reserve []*call, wait time.Duration) {
	const never = time.Duration(1 << 62)
	surplus := make([]int, len(outcomes))
	for i, o := range outcomes {
		surplus[i] = -majority(o.shard)
	}
	for _, c := range calls {
		for _, i := range c.votesIn {
			surplus[i]++
		}
		if c.pace = n.paces.of(c.holder.Peer); !n.alive(c.holder.Peer) {
			c.pace = never
		}
	}
	slices.SortStableFunc(calls, func(a, b *call) int { return cmp.Compare(b.pace, a.pace) })
	for _, c := range calls {
		if c.holder.Peer == n.Peer || q.cancellable && c.readsKeys() || slices.ContainsFunc(c.votesIn, func(i int) bool { return surplus[i] <= 0 }) {
			first, wait = append(first, c), max(wait, c.pace%never)
			continue
		}
		for _, i := range c.votesIn {
			surplus[i]--
		}
		reserve = append(reserve, c)
	}
	return first, reserve, 2*wait + minReserveWait
}
