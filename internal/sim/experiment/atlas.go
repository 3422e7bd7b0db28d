package experiment

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/rdf"
)

// The three orderings of Atlas, with a node's roots. The suffix ordering has no match in the baselines.
var (
	atlasSpaces = slices.DeleteFunc(keyspace.Letters(keyspace.AsLeaves), func(letter byte) bool {
		return keyspace.Of(letter).Check != keyspace.HasEveryQuad
	})
	atlasTries = keyspace.Tries(atlasSpaces)
)

func runAtlas(ctx context.Context, quads []rdf.Quad, o Options) (*Result, error) {
	w := newWorkload(quads, atlasSpaces...)
	result := newLoadResult(o.title("Atlas", len(w.keys)/len(atlasSpaces)), "leaves", "depth", "mean depth", "probes", "moves each")
	none := slices.Repeat([]string{"-"}, 5)
	plain, pairs := hashedLoads(w, o)
	result.addLoads("plain Atlas", plain, none...)
	result.addLoads("3-tuple index", pairs, none...)
	for _, levelled := range []bool{false, true} {
		for _, times := range []int{1, 5, 10} {
			sized := o
			sized.Bucket *= times
			if err := result.addTrie(ctx, w, sized, levelled); err != nil {
				return nil, err
			}
		}
	}
	return result, nil
}

// ring places a key as Chord does: on the peers that follow its hash.
type ring struct {
	positions []uint64
	loads     []float64
	replicas  int
}

func newRing(o Options) *ring {
	r := &ring{loads: make([]float64, o.Peers), replicas: min(o.Replicas, o.Peers)}
	for random := rand.New(rand.NewPCG(o.Seed, 2)); len(r.positions) < o.Peers; {
		r.positions = append(r.positions, random.Uint64())
	}
	slices.Sort(r.positions)
	return r
}

func (r *ring) add(key []byte, entries uint64) {
	first, _ := slices.BinarySearch(r.positions, xxhash.Sum64(key))
	for i := range r.replicas {
		r.loads[(first+i)%len(r.loads)] += float64(entries)
	}
}

// hashedLoads indexes each triple under each of its terms, and under each pair of them.
func hashedLoads(w *workload, o Options) (plain, pairs []float64) {
	byTerm, byPair := newRing(o), newRing(o)
	var decoder quadkey.Decoder
	var pair []byte
	for _, key := range w.keys {
		if key[0] != keyspace.SPO {
			continue
		}
		terms := decoder.Decode(key, nil)[:3]
		for i, term := range terms {
			pair = append(append(pair[:0], term...), terms[(i+1)%len(terms)]...)
			byTerm.add(term, 1)
			byPair.add(pair, 1)
		}
	}
	return byTerm.loads, byPair.loads
}

// addTrie grows the tries. Their leaves are placed by the balancer, or else by the hashes of their labels.
func (r *Result) addTrie(ctx context.Context, w *workload, o Options, levelled bool) error {
	name, config := fmt.Sprintf("PHT, B=%d, levelled", o.Bucket), w.config(o, balance.Policies[0], atlasTries...)
	if !levelled {
		name, config.Peers, config.Settings.Balance = fmt.Sprintf("PHT, B=%d, hashed", o.Bucket), 1, "off"
	}
	o.Progress(name)
	swarm := w.play(ctx, config, o.Pause)
	leaves, hashed := swarm.Shards(atlasSpaces...), newRing(o)
	depths := make([]float64, len(leaves))
	for i, leaf := range leaves {
		depths[i] = float64(pht.Label(leaf.Shard.Place.Label).Depth())
		hashed.add(leaf.Shard.Place.Label, leaf.Entries)
	}
	probes, err := meanProbes(ctx, w, leaves, o)
	if err != nil {
		return err
	}
	loads, moves := hashed.loads, "-"
	if levelled {
		loads = swarm.Entries(atlasSpaces...)
		moves = swarm.movesEach(loads)
	}
	r.addLoads(name, loads,
		fmt.Sprint(len(leaves)), fmt.Sprint(slices.Max(depths)), fmt.Sprintf("%.1f", mean(depths)), fmt.Sprintf("%.1f", probes), moves)
	return ctx.Err()
}

// meanProbes returns how many records it takes to find the leaf of a stored key with nothing cached.
func meanProbes(ctx context.Context, w *workload, leaves []shard.Holding, o Options) (float64, error) {
	published := records{}
	for _, leaf := range leaves {
		if err := dht.Publish(ctx, published, leaf.Shard); err != nil {
			return 0, err
		}
	}
	random, total := rand.New(rand.NewPCG(o.Seed, 3)), 0
	for range searches {
		key := w.keys[random.IntN(len(w.keys))]
		trie := atlasTries[slices.Index(atlasSpaces, key[0])]
		found, probes := dht.NewMap(trie, published).Search(ctx, region.Set{Spans: region.Spans{region.Point(key)}}, false)
		if len(found) != 1 {
			return 0, fmt.Errorf("the trie's records lead to no leaf for key %q", key)
		}
		total += probes
	}
	return float64(total) / searches, nil
}

// records is a dht.Records that loses nothing.
type records map[string][]byte

var errNoRecord = errors.New("there is no such record")

func (r records) Put(_ context.Context, key string, value []byte) error {
	r[key] = value
	return nil
}

func (r records) Get(_ context.Context, key string) ([]byte, error) {
	if value, ok := r[key]; ok {
		return value, nil
	}
	return nil, errNoRecord
}

func (r records) GetBest(ctx context.Context, key string) ([]byte, error) { return r.Get(ctx, key) }
