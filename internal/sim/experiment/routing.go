package experiment

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sim/experiment/model"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// searches is how many are measured for each row.
const searches = 2000

// trip is a search for a stored key from some peer.
type trip struct {
	from *model.Peer
	key  []byte
}

func runRouting(ctx context.Context, quads []rdf.Quad, o Options) (*Result, error) {
	w := newWorkload(quads, keyspace.CAN)
	config := w.config(o, balance.Policies[0])
	config.Routing = true
	o.Progress("loading")
	swarm := w.play(ctx, config, o.Pause)
	result := &Result{
		Title: o.title(fmt.Sprintf("CAN routing over %d zones", len(swarm.Shards(keyspace.CAN))), len(w.keys)),
		Table: [][]string{{"search", "reached", "mean hops", "median", "99th percentile", "most"}},
		Plot:  Plot{X: "searches, longest first", Y: "hops"},
	}
	random := rand.New(rand.NewPCG(o.Seed, 1))
	trips := make([]trip, searches)
	for i := range trips {
		trips[i] = trip{swarm.Peers[random.IntN(len(swarm.Peers))], w.keys[random.IntN(len(w.keys))]}
	}
	o.Progress("searching")
	result.addHops(ctx, "cold", swarm.Swarm, trips)
	for _, t := range trips {
		found, _ := t.from.Overlay.Search(ctx, pointSet(t.key), false)
		for _, zone := range found {
			t.from.Overlay.Learn(zone)
		}
	}
	result.addHops(ctx, "learned", swarm.Swarm, trips)
	return result, nil
}

// addHops makes searches, from which no peer learns anything.
func (r *Result) addHops(ctx context.Context, name string, swarm *model.Swarm, trips []trip) {
	hops, reached := make([]float64, len(trips)), 0
	for i, t := range trips {
		found, taken := t.from.Overlay.Search(ctx, pointSet(t.key), false)
		hops[i] = float64(taken)
		if slices.Equal(found, []*protocol.Shard{swarm.At(t.key)}) {
			reached++
		}
	}
	slices.Sort(hops)
	slices.Reverse(hops)
	r.Table = append(r.Table, []string{
		name, fmt.Sprintf("%d of %d", reached, len(trips)), fmt.Sprintf("%.2f", mean(hops)),
		fmt.Sprint(hops[len(hops)/2]), fmt.Sprint(hops[len(hops)/100]), fmt.Sprint(hops[0]),
	})
	r.Plot.Series = append(r.Plot.Series, Series{name, hops})
}

func pointSet(key []byte) region.Set {
	var box region.Box
	for d, field := range region.Split(key) {
		box[d] = region.Point(field)
	}
	return region.Set{Spans: region.Spans{region.Point(key)}, Box: &box}
}
