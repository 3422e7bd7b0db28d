package balance

import (
	"math"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
)

const (
	// A load is growing if it rose by growthStep, and by minGrowth entries, within the last growthPause.
	growthStep  = 0.02
	minGrowth   = 256
	growthPause = 3 * time.Second
	// leap is the part by which a load must rise for its heartbeat to be sent early.
	leap = 0.1
	// farOutOfLine is the multiple of the mean above which even a growing load is levelled.
	farOutOfLine = 4
)

// growth follows the entries of one index.
type growth struct {
	// mark is this node's entries when they last rose, and rose when that was.
	mark int64
	rose time.Time
	// A surge is a series of leaps in them, each within the newsDelay of the last.
	base           int64
	surged, leaped time.Time
	// peak is the heaviest peer's load, and drained when that last changed while it was far above this node's.
	peak    float64
	drained time.Time
}

// newsDelay is a little over the time that a large change of a load takes to be gossiped.
func (s *situation) newsDelay() time.Duration { return member.HeartbeatInterval(len(s.members)) / 3 }

func (s *situation) observe(g *growth, sc *scale) {
	entries := sc.pans[s.me].entries
	if rise := entries - g.mark; rise >= minGrowth && float64(rise) >= growthStep*float64(g.mark) {
		g.mark, g.rose = entries, s.now
	}
	if float64(entries-g.base) > leap*float64(entries) {
		if !s.within(g.leaped, s.newsDelay()) {
			g.surged = s.now
		}
		g.base, g.leaped = entries, s.now
	}
	g.mark, g.base = min(g.mark, entries), min(g.base, entries)

	var peak float64
	for place := range sc.pans {
		peak = max(peak, sc.perCapacity(place))
	}
	if math.Abs(peak-g.peak) > growthStep*peak {
		g.peak = peak
		if peak > farOutOfLine*max(sc.mean, sc.perCapacity(s.me)) {
			g.drained = s.now
		}
	}
}

// heldWhileGrowing returns a change's held. What moves during a bulk load mostly has to move again. And the mean cannot be
// trusted until the swarm has heard of a surge in this node's load, nor while a far heavier peer is handing its own out.
func (s *situation) heldWhileGrowing(sc *scale) func() bool {
	far := sc.perCapacity(s.me) > farOutOfLine*sc.mean
	return func() bool {
		if sc.index >= counted {
			return false
		}
		g := &s.growth[sc.index]
		return !far && s.within(g.rose, growthPause) || s.within(g.surged, s.newsDelay()) || s.within(g.drained, s.newsDelay())
	}
}
