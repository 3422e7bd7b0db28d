package experiment

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/experiment/model"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// bursts is how many the data arrives in, as in Antoine and Huet's experiment.
	bursts = 15
	// patience bounds the wait for a swarm to come to rest.
	patience = 2 * time.Hour
	// blockBytes is the memory that keys are allocated in.
	blockBytes = 1 << 20
)

// workload is the distinct keys of some quads, in order, and the burst that brings each.
type workload struct {
	keys   [][]byte
	bursts [bursts][]int32
}

func newWorkload(quads []rdf.Quad, spaces ...byte) *workload {
	type arrival struct {
		key   []byte
		burst int
	}
	arrivals := make([]arrival, 0, len(quads)*len(spaces))
	var encoder quadkey.Encoder
	var block []byte
	for i, q := range quads {
		encoder.Keys(q, func(key, _ []byte) {
			if !slices.Contains(spaces, key[0]) {
				return
			}
			if len(block)+len(key) > cap(block) {
				block = make([]byte, 0, max(blockBytes, len(key)))
			}
			block = append(block, key...)
			arrivals = append(arrivals, arrival{slices.Clip(block[len(block)-len(key):]), i * bursts / len(quads)})
		})
	}
	slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Or(bytes.Compare(a.key, b.key), a.burst-b.burst) })
	arrivals = slices.CompactFunc(arrivals, func(a, b arrival) bool { return bytes.Equal(a.key, b.key) })
	w := &workload{keys: make([][]byte, len(arrivals))}
	for i, a := range arrivals {
		w.keys[i], w.bursts[a.burst] = a.key, append(w.bursts[a.burst], int32(i))
	}
	return w
}

func (w *workload) config(o Options, policy string, tries ...pht.Space) model.Config {
	return model.Config{
		Peers: o.Peers, Seed: o.Seed, Keys: w.keys, Tries: tries,
		Settings: member.Settings{Replicas: o.Replicas, Bucket: o.Bucket, Balance: policy, RepairAfter: time.Minute},
	}
}

// outcome is a swarm that has taken a workload.
type outcome struct {
	*model.Swarm
	// rest is how long it took to come to rest after the last burst, which is over the patience if it never did.
	rest time.Duration
}

// play founds a swarm, brings it the bursts a pause apart, and lets it come to rest.
func (w *workload) play(ctx context.Context, c model.Config, pause time.Duration) outcome {
	swarm := model.New(c)
	swarm.Settle(ctx, patience)
	for _, burst := range w.bursts {
		swarm.Run(ctx, pause)
		swarm.Insert(burst)
	}
	took, _ := swarm.Settle(ctx, patience)
	return outcome{swarm, took}
}

func (o outcome) minutesToRest() string {
	if o.rest > patience {
		return fmt.Sprint("over ", patience.Minutes())
	}
	return fmt.Sprintf("%.1f", o.rest.Minutes())
}

// movesEach returns how often the average stored copy of an entry moved.
func (o outcome) movesEach(loads []float64) string {
	return fmt.Sprintf("%.3f", float64(o.Moved)/sum(loads))
}
