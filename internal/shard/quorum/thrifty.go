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
)

// paces holds about the shortest time in which each peer has lately answered.
type paces struct {
	mu     sync.Mutex
	byPeer map[paceKey]time.Duration
}

// paceKey keeps apart the calls that wait for a disk.
type paceKey struct {
	peer  string
	syncs bool
}

func paceKeyOf(peer string, req *protocol.Request) paceKey {
	return paceKey{peer, req.GetApply() != nil || req.GetRegister() != nil || req.GetPrepare() != nil}
}

// note lets a pace fall at once but rise only slowly, since most long calls are long for their size.
func (p *paces) note(key paceKey, began, ended time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byPeer == nil || len(p.byPeer) >= maxPaces {
		p.byPeer = map[paceKey]time.Duration{}
	}
	took := ended.Sub(began)
	if pace, known := p.byPeer[key]; known && took > pace {
		took = pace + (took-pace)/16
	}
	p.byPeer[key] = took
}

// Distance returns about the shortest time in which a peer has lately answered, or 0 if that is not known.
func (cl *Client) Distance(peer string) time.Duration {
	cl.paces.mu.Lock()
	defer cl.paces.mu.Unlock()
	return cl.paces.byPeer[paceKey{peer: peer}]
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
