package route

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func newPool(policy Policy, seed uint64) *Pool[int] {
	random := rand.New(rand.NewPCG(seed, 1))
	p := &Pool[int]{Policy: policy, Nodes: 2 + random.IntN(9), Rand: random}
	p.Self = random.IntN(p.Nodes)
	for i := range random.IntN(60) {
		p.Items = append(p.Items, Item[int]{random.Uint32() &^ (1<<28 - 1), i})
	}
	return p
}

func TestSendingLosesNothingAndKeepsToItsLimit(t *testing.T) {
	for seed := range uint64(300) {
		p := newPool(Policy(Names[seed%3]), seed)
		size := len(p.Items)
		parcels := p.Send(10)
		all := slices.Clone(p.Items)
		for _, parcel := range parcels {
			astray := func(item Item[int]) bool { return p.home(item.Key) != parcel.To }
			if parcel.To == p.Self || parcel.To >= p.Nodes || p.Policy == DHT && slices.ContainsFunc(parcel.Items, astray) {
				t.Fatalf("seed %d: node %d of %d sends %v", seed, p.Self, p.Nodes, parcel)
			}
			all = append(all, parcel.Items...)
		}
		slices.SortFunc(all, func(a, b Item[int]) int { return a.Value - b.Value })
		if len(all) != size || len(slices.Compact(all)) != size || size-len(p.Items) > 10 {
			t.Fatalf("seed %d: of %d items, %d stay and %v go", seed, size, len(p.Items), parcels)
		}
	}
}

func TestSpeedDateGivesBackAsManyOfTheClosest(t *testing.T) {
	for seed := range uint64(300) {
		p := newPool(SpeedDate, seed)
		size, from := len(p.Items), (p.Self+1)%p.Nodes
		distance := func(item Item[int]) uint32 {
			centre := uint32((float64(from) + 0.5) / float64(p.Nodes) * (1 << 32))
			return min(item.Key-centre, centre-item.Key)
		}
		back := p.Receive(from, make([]Item[int], min(7, size)))
		if len(p.Items) != size {
			t.Fatalf("seed %d: %d items became %d", seed, size, len(p.Items))
		}
		for _, given := range back {
			if slices.ContainsFunc(p.Items[:size-len(back)], func(kept Item[int]) bool { return distance(kept) < distance(given) }) {
				t.Fatalf("seed %d: %v was given, though a closer item stays", seed, given)
			}
		}
	}
}
