package balance

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// Below these, for each unit of capacity, no node is overloaded by reads or by subscriptions.
	manyReadsPerSecond = 100
	manySubscriptions  = 1000
	// A shard is busy only if it has at least 1/busyPart of such a load.
	busyPart = 4
	// relief is the most that a peer may end up with, as a part of the load that it relieves.
	relief = 0.75
)

// pressure is a load other than entries, in one index: reads or subscriptions.
type pressure struct {
	why   string
	scale *scale
	of    func(*protocol.Load) float64
	loads []*protocol.Load
	// divisible says that splitting a shard parts its load. Reads may all be of one key.
	divisible bool
	// many is the floor of limit, the load for each unit of capacity above which a node is overloaded.
	many, limit float64
	// shards is the load on each of this node's shards, and own their sum.
	shards map[uint64]float64
	own    float64
}

func (s *situation) findPressures() {
	g, loads := s.lastGauges(), s.loads
	s.pressures = []*pressure{
		{
			why: "are read so often", scale: s.scales[atlas], many: manyReadsPerSecond, shards: g.rates,
			of: func(l *protocol.Load) float64 { return float64(l.GetDhtQueries()) },
		},
		{
			why: "are read so often", scale: s.scales[zones], many: manyReadsPerSecond, shards: g.rates,
			of: func(l *protocol.Load) float64 { return float64(l.GetCanQueries()) },
		},
		{
			why: "have so many subscriptions", divisible: true, scale: s.scales[zones], many: manySubscriptions, shards: g.subscribed,
			of: func(l *protocol.Load) float64 { return float64(l.GetSubscriptions()) },
		},
	}
	for _, p := range s.pressures {
		var total, capacity float64
		for place, load := range loads {
			total, capacity = total+p.of(load), capacity+s.shares[place]
		}
		p.loads, p.limit = loads, p.many
		if total == 0 {
			continue
		}
		// A node reads its own copies first. So the node that takes all of an even stream
		// of queries serves Replicas times the mean, whichever shards it has.
		p.limit = max(p.many, float64(s.settings.Replicas+1)*total/capacity)
		for place := range loads {
			if p.perCapacity(place) > p.limit {
				p.scale.pans[place].closed = true
			}
		}
		for _, h := range s.holdings {
			p.own += p.on(h)
		}
	}
}

func (p *pressure) perCapacity(place int) float64 {
	return p.of(p.loads[place]) / p.scale.pans[place].capacity
}

func (p *pressure) on(h shard.Holding) float64 {
	if !p.scale.index.has(h.Shard) {
		return 0
	}
	return p.shards[h.Shard.Id]
}

// busy reports whether a shard has far more of some pressure than its size explains.
// Levelling leaves such shards alone, or it would undo the relief that placed them.
func (s *situation) busy(h shard.Holding) bool {
	return slices.ContainsFunc(s.pressures, func(p *pressure) bool {
		load := p.on(h)
		return load >= p.many/busyPart && load*float64(p.scale.pans[s.me].entries) > 2*p.own*float64(h.Entries)
	})
}

// relieve makes one change for a node that a pressure overloads. It first waits for the other members'
// gauges to show what they have of that pressure, and then for them to show the effect of each change.
func (s *situation) relieve() []change {
	for _, p := range s.pressures {
		if c, found := s.reliefFrom(p); found {
			c.held = func() bool { return s.within(s.relievedAt, gaugeInterval+s.gossipDelay()+IdleInterval) }
			c.done = func(error) { s.relievedAt = s.Runtime.Now() }
			return []change{c}
		}
	}
	if s.acting {
		s.relievedAt = s.now
	}
	return nil
}

// reliefFrom moves the most loaded shard that would not just take the trouble along, or else splits one.
func (s *situation) reliefFrom(p *pressure) (_ change, found bool) {
	own := p.own / s.shares[s.me]
	if own <= p.limit {
		return change{}, false
	}
	loaded := slices.DeleteFunc(slices.Clone(s.holdings), func(h shard.Holding) bool { return p.on(h) == 0 || !s.allServe(h.Shard) })
	slices.SortStableFunc(loaded, func(a, b shard.Holding) int { return cmp.Compare(p.on(b), p.on(a)) })
	for _, h := range loaded {
		if places := s.roomy(s.takers(h.Shard)); len(places) > 0 {
			to := leastOf(places, h.Shard.Id, len(places), p.perCapacity)
			if p.perCapacity(to)+p.on(h)/s.shares[to] <= relief*own {
				return s.move(h, to, p.why+" that they should move"), true
			}
		}
	}
	if !p.divisible || len(loaded) == 0 || float64(loaded[0].Entries) <= p.scale.finest {
		return change{}, false
	}
	return s.split(loaded[0], loaded[0].Entries, p.why+" that they should be split"), true
}
