// Package route decides which items the nodes of a run swap, and with whom, so
// that items with the same key meet. It does no IO.
package route

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
)

// Policy is a way of routing.
type Policy string

// The policies.
const (
	// SpeedDate trades equal numbers with a near node, each giving the keys closest to the other.
	SpeedDate Policy = "speeddate"
	// DHT sends each item to the one node that its key falls on.
	DHT Policy = "dht"
	// Random trades equal numbers of any items with any node.
	Random Policy = "random"
)

// Names lists the policies, the default first.
var Names = []string{string(DHT), string(SpeedDate), string(Random)}

// Named returns one of the policies in Names.
func Named(name string) (Policy, error) {
	if !slices.Contains(Names, name) {
		return "", fmt.Errorf("routing must be one of %s, not %.40q", strings.Join(Names, ", "), name)
	}
	return Policy(name), nil
}

// spread is the standard deviation of SpeedDate's choice among its neighbours, nearest first, as a share of them.
const spread = 1.0

// Item is a value whose key is a place on a ring.
type Item[T any] struct {
	Key   uint32
	Value T
}

// Parcel is items on their way to a node.
type Parcel[T any] struct {
	To    int
	Items []Item[T]
}

// Pool is the items at one of some nodes, which stand evenly apart on the ring.
type Pool[T any] struct {
	Policy      Policy
	Self, Nodes int
	Rand        *rand.Rand
	Items       []Item[T]
}

// Send takes out up to n items. The caller puts back those that it cannot deliver.
func (p *Pool[T]) Send(n int) []Parcel[T] {
	switch {
	case p.Nodes == 1:
		return nil
	case p.Policy == DHT:
		return p.takeStrays(n)
	case p.Policy == SpeedDate:
		to := p.neighbour()
		return []Parcel[T]{{to, p.takeClosest(to, n)}}
	default:
		return []Parcel[T]{{(p.Self + 1 + p.Rand.IntN(p.Nodes-1)) % p.Nodes, p.takeAny(n)}}
	}
}

// Receive takes in a parcel's items, and returns those that go back in exchange.
func (p *Pool[T]) Receive(from int, items []Item[T]) (back []Item[T]) {
	switch p.Policy {
	case SpeedDate:
		back = p.takeClosest(from, len(items))
	case Random:
		back = p.takeAny(len(items))
	case DHT:
	}
	p.Items = append(p.Items, items...)
	return back
}

// neighbour picks a node a power of two away, more often a near one.
func (p *Pool[T]) neighbour() int {
	powers := bits.Len(uint(p.Nodes / 2))
	for {
		draw := p.Rand.NormFloat64() * spread * float64(powers)
		if power := int(math.Abs(draw)); power < powers {
			return (p.Self + p.Nodes + int(math.Copysign(float64(int(1)<<power), draw))) % p.Nodes
		}
	}
}

func (p *Pool[T]) home(key uint32) int { return int(uint64(key) * uint64(p.Nodes) >> 32) }

// cut takes out the last n items.
func (p *Pool[T]) cut(n int) []Item[T] {
	kept := len(p.Items) - n
	taken := slices.Clone(p.Items[kept:])
	p.Items = p.Items[:kept]
	return taken
}

func (p *Pool[T]) takeAny(n int) []Item[T] {
	n = min(n, len(p.Items))
	for last := len(p.Items) - 1; last >= len(p.Items)-n; last-- {
		i := p.Rand.IntN(last + 1)
		p.Items[i], p.Items[last] = p.Items[last], p.Items[i]
	}
	return p.cut(n)
}

func (p *Pool[T]) takeStrays(n int) (parcels []Parcel[T]) {
	places := map[int]int{}
	p.Items = slices.DeleteFunc(p.Items, func(item Item[T]) bool {
		to := p.home(item.Key)
		if to == p.Self || n == 0 {
			return false
		}
		if _, known := places[to]; !known {
			places[to], parcels = len(parcels), append(parcels, Parcel[T]{To: to})
		}
		parcel := &parcels[places[to]]
		parcel.Items, n = append(parcel.Items, item), n-1
		return true
	})
	return parcels
}

// takeClosest takes out the n items whose keys are closest to a node. Among equals
// it picks at random, which keeps a popular key's items mixing.
func (p *Pool[T]) takeClosest(node, n int) []Item[T] {
	n = min(n, len(p.Items))
	centre := uint32((uint64(node)<<32 + 1<<31) / uint64(p.Nodes))
	distance := func(i int) uint32 { return min(p.Items[i].Key-centre, centre-p.Items[i].Key) }
	swap := func(i, j int) { p.Items[i], p.Items[j] = p.Items[j], p.Items[i] }
	// Quickselect, farthest first, until the run of equals that holds the boundary is found.
	boundary := len(p.Items) - n
	for lo, hi := 0, len(p.Items); lo < boundary && boundary < hi; {
		pivot := distance(lo + p.Rand.IntN(hi-lo))
		equal, closer := lo, hi
		for i := lo; i < closer; {
			switch d := distance(i); {
			case d > pivot:
				swap(i, equal)
				equal, i = equal+1, i+1
			case d < pivot:
				closer--
				swap(i, closer)
			default:
				i++
			}
		}
		switch {
		case boundary <= equal:
			hi = equal
		case boundary >= closer:
			lo = closer
		default:
			for i := closer - 1; i >= boundary; i-- {
				swap(i, equal+p.Rand.IntN(i+1-equal))
			}
			return p.cut(n)
		}
	}
	return p.cut(n)
}
