package quorum

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// The holders asked first have twice their pace and minThriftyWait, up to maxThriftyWait, before the others are asked too.
	minThriftyWait = 20 * time.Millisecond
	maxThriftyWait = time.Second
	// maxPaces bounds the paces that are remembered.
	maxPaces = 8192
	// A peer is near for nearLife after it has answered within nearTime.
	nearTime = 2 * time.Millisecond
	nearLife = time.Minute
)

// paces holds about the shortest time in which each peer has lately answered.
type paces struct {
	mu     sync.Mutex
	byPeer map[paceKey]time.Duration
	// near holds when each peer last answered within nearTime.
	near map[string]time.Time
}

// paceKey keeps apart the calls that wait for a disk.
type paceKey struct {
	peer  string
	syncs bool
}

func paceKeyOf(peer string, req *protocol.Request) paceKey {
	return paceKey{peer, req.GetApply() != nil || req.GetRegister() != nil}
}

// note lets a pace fall at once but rise only slowly, since most long calls are long for their size.
func (p *paces) note(key paceKey, began, ended time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byPeer == nil || len(p.byPeer) >= maxPaces {
		p.byPeer, p.near = map[paceKey]time.Duration{}, map[string]time.Time{}
	}
	took := ended.Sub(began)
	if took <= nearTime {
		p.near[key.peer] = ended
	}
	if pace, known := p.byPeer[key]; known && took > pace {
		took = pace + (took-pace)/16
	}
	p.byPeer[key] = took
}

// Near reports whether a peer has lately answered as fast as one at the same site does.
func (cl *Client) Near(peer string) bool {
	cl.paces.mu.Lock()
	defer cl.paces.mu.Unlock()
	return cl.Runtime.Now().Sub(cl.paces.near[peer]) < nearLife
}

func (p *paces) of(c *call) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byPeer[paceKeyOf(c.holder.Peer, c.req)]
}

// holdBack holds back the calls to the dead and the slowest, as far as a majority of each
// shard's voters is still asked. due is when the first calls are late.
func (cl *Client) holdBack(q *Question, calls []*call, results []*Result) (first, rest []*call, due time.Time) {
	surplus := make([]int, len(results))
	for i, o := range results {
		surplus[i] = -meta.Majority(o.Shard)
	}
	count := func(c *call, change int) {
		for _, s := range c.slots {
			if s.votes {
				surplus[s.shard] += change
			}
		}
	}
	for _, c := range calls {
		count(c, 1)
		c.pace = cl.paces.of(c)
		if !cl.Alive(c.holder.Peer) {
			c.pace = math.MaxInt64
		}
	}
	slices.SortStableFunc(calls, func(a, b *call) int { return cmp.Compare(b.pace, a.pace) })
	needed := func(s slot) bool { return s.votes && surplus[s.shard] <= 0 }
	var slowest time.Duration
	for _, c := range calls {
		if c.holder.Peer == cl.Peer || q.Cancellable && c.readsKeys() || slices.ContainsFunc(c.slots, needed) {
			first, slowest = append(first, c), max(slowest, cl.paces.of(c))
			continue
		}
		count(c, -1)
		rest = append(rest, c)
	}
	return first, rest, cl.Runtime.Now().Add(min(2*slowest+minThriftyWait, maxThriftyWait))
}
