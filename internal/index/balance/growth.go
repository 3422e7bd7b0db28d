package balance

import (
	"math"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
)

const (
	// A load has risen once it is up by growthStep, and by minGrowth entries. Levelling then waits for growthPause at least.
	growthStep  = 0.02
	minGrowth   = 256
	growthPause = 3 * time.Second
	// leap is the part by which a load must rise for its heartbeat to be sent early.
	leap = 0.1
	// A load is far out of line at farOutOfLine times the mean, or at that fraction of it.
	farOutOfLine = 4
	// maxHoarded is the most buckets that a node keeps because the swarm is still filling.
	maxHoarded = 1024
)

// growth follows the entries of one index.
type growth struct {
	// mark is this node's entries when they last rose, and rose when that was.
	mark int64
	rose time.Time
	// A surge is a series of leaps in its entries, each within the newsDelay of the last.
	base           int64
	surged, leaped time.Time
	// peak is the heaviest peer's load, and drained when that last changed while it was far above the mean.
	peak    float64
	drained time.Time
	// hoard is what the peers far above the mean hold, and filled when that last rose. Only writes raise it, since no such peer is handed a shard.
	hoard  float64
	filled time.Time
}

// newsDelay is a little over the time that a large change of a load takes to be gossiped.
func (s *situation) newsDelay() time.Duration { return member.HeartbeatInterval(len(s.members)) / 3 }

func isRise(by, from float64) bool { return by >= minGrowth && by >= growthStep*from }

func (s *situation) observe(g *growth, sc *scale) {
	entries := sc.pans[s.me].entries
	if isRise(float64(entries-g.mark), float64(g.mark)) {
		g.mark, g.rose = entries, s.now
	}
	if float64(entries-g.base) > leap*float64(entries) {
		if !s.within(g.leaped, s.newsDelay()) {
			g.surged = s.now
		}
		g.base, g.leaped = entries, s.now
	}
	g.mark, g.base = min(g.mark, entries), min(g.base, entries)

	var peak, hoard, total float64
	for place := range sc.pans {
		peak, total = max(peak, sc.perCapacity(place)), total+sc.weight(place)
		if sc.isFarAbove(place) {
			hoard += sc.weight(place)
		}
	}
	if isRise(hoard-g.hoard, total) {
		g.hoard, g.filled = hoard, s.now
	}
	g.hoard = min(g.hoard, hoard)
	if math.Abs(peak-g.peak) > growthStep*peak {
		g.peak = peak
		if peak > farOutOfLine*sc.mean {
			g.drained = s.now
		}
	}
}

// isFilling reports whether writes have piled up at a few nodes so lately that the next heartbeat may show
// more. Each round of levelling would give every peer one more small shard, so the rounds should be few.
func (s *situation) isFilling(sc *scale) bool {
	if !s.acting || sc.index >= counted || sc.index == zones && s.settings.Balance != relative {
		return false
	}
	pause := member.HeartbeatInterval(len(s.members)) * 5 / 4
	return s.within(s.growth[sc.index].filled, pause) && sc.weight(s.me) < maxHoarded*float64(s.settings.Bucket)
}

func (sc *scale) isFarAbove(place int) bool { return sc.perCapacity(place) > farOutOfLine*sc.mean }

// isFarBelow reports whether a peer lacks most of its share, and enough to be worth a shard.
func (sc *scale) isFarBelow(place int) bool {
	return farOutOfLine*sc.perCapacity(place) < sc.mean && -sc.excess(place) >= minGrowth
}

// heldWhileGrowing returns a change's held. What moves during a bulk load mostly has to move again. And the mean cannot be
// trusted until the swarm has heard of a surge in this node's load, nor while a far heavier peer is handing its own out.
func (s *situation) heldWhileGrowing(sc *scale) func() bool {
	far, filling := sc.isFarAbove(s.me), !sc.extremesOnly && s.isFilling(sc)
	return func() bool {
		if sc.index >= counted {
			return false
		}
		g := &s.growth[sc.index]
		return filling || s.within(g.surged, s.newsDelay()) || !far && (s.within(g.rose, growthPause) || s.within(g.drained, s.newsDelay()))
	}
}
