package experiment

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/rdf"
)

const speedDateName = "speeddate"

// The workload of MARVIN's table 3, for each peer.
const (
	itemsPerPeer = 200
	keysPerPeer  = 10
	// maxDatingPeers bounds the table of meetings, which grows with the square of the items.
	maxDatingPeers = 2000
)

const (
	datingCycles = 500
	// itemsPerCycle is how many a peer sends in a cycle.
	itemsPerCycle = 20
)

// guest is an item: the number of its key, and its place among that key's items.
type guest struct{ key, place int32 }

// party is the items of one key, and which of them have met.
type party struct {
	size int
	// met has a bit for each pair of items, and pairs counts those that are set.
	met   []uint64
	pairs int
}

func (p *party) possible() int { return p.size * (p.size - 1) / 2 }

func (p *party) meet(a, b int32) {
	bit := int(max(a, b))*p.size + int(min(a, b))
	if word := &p.met[bit/64]; *word>>(bit%64)&1 == 0 {
		*word |= 1 << (bit % 64)
		p.pairs++
	}
}

// dating is one policy at work on items whose keys follow Zipf's law.
type dating struct {
	random  *rand.Rand
	pools   []route.Pool[guest]
	parties []party
	// deviation and heaviest are the highest in any cycle.
	deviation, heaviest float64
}

func newDating(policy route.Policy, o Options) *dating {
	d := &dating{random: rand.New(rand.NewPCG(o.Seed, 2)), parties: make([]party, keysPerPeer*o.Peers)}
	for i := range o.Peers {
		d.pools = append(d.pools, route.Pool[guest]{Policy: policy, Self: i, Nodes: o.Peers, Rand: d.random})
	}
	var harmonic, share float64
	for rank := range d.parties {
		harmonic += 1 / float64(rank+1)
	}
	made := 0
	for rank := range d.parties {
		share += 1 / float64(rank+1) / harmonic
		size := int(math.Round(share*float64(itemsPerPeer*o.Peers))) - made
		d.parties[rank], made = party{size: size, met: make([]uint64, size*size/64+1)}, made+size
		key := d.random.Uint32()
		for place := range size {
			pool := &d.pools[d.random.IntN(o.Peers)]
			pool.Items = append(pool.Items, route.Item[guest]{Key: key, Value: guest{int32(rank), int32(place)}})
			d.introduce(pool, 1)
		}
	}
	return d
}

// introduce has a pool's last items meet those before them.
func (d *dating) introduce(pool *route.Pool[guest], newcomers int) {
	for i := len(pool.Items) - newcomers; i < len(pool.Items); i++ {
		a := pool.Items[i].Value
		for _, other := range pool.Items[:i] {
			if other.Value.key == a.key {
				d.parties[a.key].meet(a.place, other.Value.place)
			}
		}
	}
}

// cycle has each peer send once. A peer is away with the chance churn, and what is sent to it stays with the sender.
func (d *dating) cycle(churn float64) {
	away := make([]bool, len(d.pools))
	for i := range away {
		away[i] = d.random.Float64() < churn
	}
	for _, from := range d.random.Perm(len(d.pools)) {
		if away[from] {
			continue
		}
		sender := &d.pools[from]
		for _, parcel := range sender.Send(itemsPerCycle) {
			if away[parcel.To] {
				sender.Items = append(sender.Items, parcel.Items...)
				continue
			}
			back := d.pools[parcel.To].Receive(from, parcel.Items)
			d.introduce(&d.pools[parcel.To], len(parcel.Items))
			sender.Items = append(sender.Items, back...)
			d.introduce(sender, len(back))
		}
	}
	loads := make([]float64, len(d.pools))
	for i := range loads {
		loads[i] = float64(len(d.pools[i].Items))
	}
	d.deviation, d.heaviest = max(d.deviation, Deviation(loads)*mean(loads)), max(d.heaviest, slices.Max(loads))
}

// recall returns the percentage of pairs that have met: the mean over keys, and over all pairs.
func (d *dating) recall() (byKey, byPair float64) {
	var keys, met, possible float64
	for i := range d.parties {
		if p := &d.parties[i]; p.size > 1 {
			byKey += float64(p.pairs) / float64(p.possible())
			keys, met, possible = keys+1, met+float64(p.pairs), possible+float64(p.possible())
		}
	}
	return 100 * byKey / keys, 100 * met / possible
}

func runSpeedDate(ctx context.Context, _ []rdf.Quad, o Options) (*Result, error) {
	if o.Peers > maxDatingPeers {
		return nil, fmt.Errorf("this experiment takes at most %d peers, not %d", maxDatingPeers, o.Peers)
	}
	result := &Result{
		Title: fmt.Sprintf("Routing for reasoning: %d items, %d Zipf keys, %d peers", itemsPerPeer*o.Peers, keysPerPeer*o.Peers, o.Peers),
		Table: [][]string{{"routing", "churn", "load deviation", "heaviest peer", "recall by key", "recall by pair", "cycles to 90%"}},
		Plot:  Plot{X: "cycles", Y: "recall by key, %"},
	}
	for _, churn := range []float64{0, 0.5} {
		for _, policy := range route.Names {
			name := fmt.Sprintf("%s, churn %.0f%%", policy, 100*churn)
			o.Progress(name)
			d, reached := newDating(route.Policy(policy), o), "-"
			var recalls []float64
			for len(recalls) < datingCycles && ctx.Err() == nil {
				d.cycle(churn)
				byKey, _ := d.recall()
				recalls = append(recalls, math.Round(byKey))
				if byKey >= 90 && reached == "-" {
					reached = fmt.Sprint(len(recalls))
				}
			}
			byKey, byPair := d.recall()
			result.Table = append(result.Table, []string{
				policy, fmt.Sprintf("%.0f%%", 100*churn), fmt.Sprintf("%.2f", d.deviation), fmt.Sprint(d.heaviest),
				fmt.Sprintf("%.1f%%", byKey), fmt.Sprintf("%.1f%%", byPair), reached,
			})
			result.Plot.Series = append(result.Plot.Series, Series{name, recalls})
		}
	}
	return result, nil
}
