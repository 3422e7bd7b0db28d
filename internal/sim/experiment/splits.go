package experiment

import (
	"bytes"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
	"github.com/triplemesh/triplemesh/rdf"
)

// centroidSample is how many keys a centroid is taken from, up to twice as many.
const centroidSample = 256

func runSplits(ctx context.Context, quads []rdf.Quad, o Options) (*Result, error) {
	w := newWorkload(quads, keyspace.CAN)
	result := newLoadResult(o.title("CAN splits", len(w.keys)), "moves each")
	o.Progress("middle")
	result.addLoads("middle, at joining", joinOneByOne(ctx, newMiddleZone(w.keys, 0), o), "-")
	o.Progress("centroid")
	result.addLoads("centroid, at joining", joinOneByOne(ctx, centroidZone{can.Whole(), w.keys}, o), "-")
	for _, policy := range []string{"absolute", "relative"} {
		o.Progress(policy)
		swarm := w.play(ctx, w.config(o, policy), o.Pause)
		loads := swarm.Entries(keyspace.CAN)
		result.addLoads(policy, loads, swarm.movesEach(loads))
	}
	return result, nil
}

// staticZone is the one zone of a peer in a CAN that changes only as peers join, and keeps no copies.
type staticZone interface {
	size() int
	split() (lower, upper staticZone)
}

// joinOneByOne has each peer split the heaviest zone, and returns their loads.
func joinOneByOne(ctx context.Context, whole staticZone, o Options) []float64 {
	zones, loads := []staticZone{whole}, make([]float64, o.Peers)
	loads[0] = float64(whole.size())
	for len(zones) < o.Peers && ctx.Err() == nil {
		heaviest := slices.Index(loads, slices.Max(loads))
		if loads[heaviest] < 2 {
			break
		}
		lower, upper := zones[heaviest].split()
		loads[heaviest], loads[len(zones)] = float64(lower.size()), float64(upper.size())
		zones[heaviest] = lower
		zones = append(zones, upper)
	}
	return loads
}

func partition(keys [][]byte, isUpper func(key []byte) bool) (lower, upper [][]byte) {
	for _, key := range keys {
		if isUpper(key) {
			upper = append(upper, key)
		} else {
			lower = append(lower, key)
		}
	}
	return lower, upper
}

type centroidZone struct {
	zone *protocol.Shard
	keys [][]byte
}

func (z centroidZone) size() int { return len(z.keys) }

func (z centroidZone) split() (staticZone, staticZone) {
	var sample [][]byte
	for i := 0; i < len(z.keys); i += max(1, len(z.keys)/centroidSample) {
		sample = append(sample, z.keys[i])
	}
	halves := can.Split(z.zone, sample, len(sample))
	cuts := halves[1].Region.Cuts
	lower, upper := partition(z.keys, region.NewFence(cuts[len(cuts)-1:]).Admits)
	return centroidZone{halves[0], lower}, centroidZone{halves[1], upper}
}

// middleZone is cut at the middle of its interval, taking the dimensions in turn. A
// field is read as a binary fraction, so the nth cut in a dimension tests its nth bit.
type middleZone struct {
	keys        [][]byte
	depth       int
	least, most region.Fields
}

func newMiddleZone(keys [][]byte, depth int) middleZone {
	z := middleZone{keys: keys, depth: depth}
	for i, key := range keys {
		for d, field := range region.Split(key) {
			if i == 0 || bytes.Compare(field, z.least[d]) < 0 {
				z.least[d] = field
			}
			if bytes.Compare(field, z.most[d]) > 0 {
				z.most[d] = field
			}
		}
	}
	return z
}

func (z middleZone) size() int { return len(z.keys) }

func (z middleZone) split() (staticZone, staticZone) {
	d, n := z.depth%region.Dimensions, z.depth/region.Dimensions
	above := func(field []byte) bool { return n/8 < len(field) && field[n/8]&(0x80>>(n%8)) != 0 }
	z.depth++
	if above(z.least[d]) == above(z.most[d]) {
		return z, middleZone{depth: z.depth}
	}
	lower, upper := partition(z.keys, func(key []byte) bool { return above(region.Split(key)[d]) })
	return newMiddleZone(lower, z.depth), newMiddleZone(upper, z.depth)
}
