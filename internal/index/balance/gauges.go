package balance

import (
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// gaugeInterval is the time over which reads are counted. The load that a node
	// reports stays the same in between, so that two reports can agree.
	gaugeInterval = 10 * time.Second
	// cooling is what is left, after one interval, of a rate of reads that have stopped.
	cooling = 0.6
)

// subscriptionKeys are where zones keep the subscriptions of level 1.
var subscriptionKeys = region.Set{Spans: region.Spans{region.Prefix([]byte{keyspace.CAN, '?'})}}

// gauges are one reading of the loads that take time to measure. They never change.
type gauges struct {
	taken         time.Time
	queries       [counted]float32
	subscriptions uint64
	// By shard: the reads so far, those in each second, and the subscriptions if the node has many.
	reads             map[uint64]uint64
	rates, subscribed map[uint64]float64
}

func (b *Balancer) lastGauges() *gauges {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.gauges
}

// measure follows this node's growth, and reads the gauges when they are due.
func (s *situation) measure() {
	if s.me >= 0 {
		for i, sc := range s.scales[:counted] {
			s.observe(&s.growth[i], sc)
		}
	}
	last := s.lastGauges()
	elapsed := s.now.Sub(last.taken)
	if elapsed.Abs() < gaugeInterval {
		return
	}
	g := &gauges{taken: s.now, reads: map[uint64]uint64{}, rates: map[uint64]float64{}, subscribed: map[uint64]float64{}}
	g.subscriptions = s.countSubscriptions(nil)
	for _, h := range s.holdings {
		id, i := h.Shard.Id, indexOf(h.Shard)
		if h.Reads > 0 && i < counted {
			g.reads[id], g.rates[id] = h.Reads, float64(h.Reads-last.reads[id])/elapsed.Abs().Seconds()
			g.queries[i] += float32(g.rates[id])
		}
		if i == zones && g.subscriptions >= manySubscriptions/busyPart {
			g.subscribed[id] = float64(s.countSubscriptions(h.Shard.Region))
		}
	}
	for i := range g.queries {
		g.queries[i] = max(g.queries[i], last.queries[i]*cooling)
		if g.queries[i] < 1 {
			g.queries[i] = 0
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gauges = g
}

// countSubscriptions counts those of a zone, or with nil of all.
func (b *Balancer) countSubscriptions(zone *protocol.Region) uint64 {
	set := subscriptionKeys
	if zone != nil {
		set = set.Within(zone)
	}
	count, err := b.Shards.CountLocal(set)
	if err != nil {
		b.Logger.Warn("counting subscriptions", "error", err)
	}
	if b.Watches != nil {
		count = max(count, uint64(b.Watches(zone)))
	}
	return count
}

// within reports whether less than a pause has passed since a time. A clock set back ends the pause.
func (s *situation) within(since time.Time, pause time.Duration) bool {
	return !s.now.Before(since) && s.now.Sub(since) < pause
}
