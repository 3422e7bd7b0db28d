package balance

import (
	"math"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
)

const (
	// tolerance is how far from its share a node may be and still count as normal.
	tolerance = 0.05
	// thresholdBuckets is the load, in buckets, that the policies threshold and absolute allow a node.
	thresholdBuckets = 8
)

// state is how a node's load compares with its share.
type state int

const (
	underloaded state = iota - 1
	normal
	overloaded
)

// scale weighs the peers in one index, by place. Changes are added as they are planned.
type scale struct {
	index index
	pans  []pan
	// byCount is set where shards are spread by number. So are those of an empty index,
	// so that a first load does not fall on the first few nodes.
	byCount bool
	// mean is the weight for each unit of capacity, and share what is due to it.
	// They differ only under a fixed threshold, below which nobody is underloaded.
	mean, share float64
	fixed       bool
	// extremesOnly keeps load from all but the peers that are far below their shares.
	extremesOnly bool
	// relaying lets a peer take more than its share, in order to pass it on.
	relaying bool
	// finest is the size up to which no shard is split in order to be spread.
	finest float64
}

// pan is one peer on a scale.
type pan struct {
	size
	capacity float64
	// closed is set if the peer takes no shard for now: it has declined one, or is under pressure.
	closed bool
}

// calibrate works out the shares from the pans.
func (sc *scale) calibrate(settings member.Settings) {
	var total pan
	least := math.Inf(1)
	for _, p := range sc.pans {
		total.capacity, total.entries, total.shards = total.capacity+p.capacity, total.entries+p.entries, total.shards+p.shards
		least = min(least, p.capacity)
	}
	if len(sc.pans) == 0 {
		return
	}
	sc.mean = float64(total.entries) / total.capacity
	sc.byCount = total.entries == 0 || sc.index >= counted
	if sc.byCount {
		sc.mean = float64(total.shards) / total.capacity
	}
	sc.share = sc.mean
	sc.fixed = sc.index == zones && (settings.Balance == absolute || settings.Balance == threshold)
	if sc.fixed {
		sc.share = thresholdBuckets * float64(settings.Bucket) / (1 + tolerance)
	}
	sc.finest = max(1, tolerance*min(sc.mean, sc.share)*least)
}

func (sc *scale) size(h shard.Holding) float64 {
	if sc.byCount {
		return 1
	}
	return float64(h.Entries)
}

func (sc *scale) weight(place int) float64 {
	if sc.byCount {
		return float64(sc.pans[place].shards)
	}
	return float64(sc.pans[place].entries)
}

func (sc *scale) perCapacity(place int) float64 { return sc.weight(place) / sc.pans[place].capacity }

func (sc *scale) excess(place int) float64 {
	return sc.weight(place) - sc.share*sc.pans[place].capacity
}

// slack is the excess, either way, that is normal. Nothing is finer than one entry, and a whole shard is too much.
func (sc *scale) slack(place int) float64 {
	least := 1.0
	if sc.byCount {
		least = 0.999
	}
	return max(least, tolerance*sc.share*sc.pans[place].capacity)
}

// isDivisible reports whether a peer's shards may be cut in order to be spread.
func (sc *scale) isDivisible(place int) bool {
	return !sc.byCount && sc.mean*sc.pans[place].capacity >= minShare
}

func (sc *scale) state(place int) state {
	switch excess, slack := sc.excess(place), sc.slack(place); {
	case excess > slack:
		return overloaded
	case excess < -slack && !sc.fixed && !sc.pans[place].closed:
		return underloaded
	default:
		return normal
	}
}

// imbalance returns what the overloaded peers have above their shares, and what the underloaded lack.
func (sc *scale) imbalance() (spare, lacking float64) {
	for place := range sc.pans {
		switch sc.state(place) {
		case underloaded:
			lacking -= sc.excess(place)
		case overloaded:
			spare += sc.excess(place)
		case normal:
		}
	}
	return spare, lacking
}

// heavierThan returns how many peers come before one, in order of load.
func (sc *scale) heavierThan(place int) (count int) {
	own := sc.perCapacity(place)
	for other := range sc.pans {
		if load := sc.perCapacity(other); load > own || load == own && other < place {
			count++
		}
	}
	return count
}

func (sc *scale) add(place int, h shard.Holding) {
	sc.pans[place].entries += int64(h.Entries)
	sc.pans[place].shards++
}

func (sc *scale) remove(place int, h shard.Holding) {
	sc.pans[place].entries -= int64(h.Entries)
	sc.pans[place].shards--
}
