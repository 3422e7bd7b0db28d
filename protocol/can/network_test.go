package can

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// network is a CAN over skewed keys, whose nodes call each other directly. It is
// also their runtime, which runs one task at a time, and their roster.
type network struct {
	*rand.Rand
	keys         [][]byte
	zones        []*protocol.Shard
	predecessors map[uint64][]*protocol.Shard
	nodes        map[string]*Overlay
	// down nodes refuse calls. Only those in noticed are known to.
	down, noticed map[string]bool
	calls         []hop
}

type hop struct{ from, to string }

type endpoint struct {
	net  *network
	peer string
}

func (e endpoint) Call(ctx context.Context, to string, req *protocol.Request) (*protocol.Response, error) {
	e.net.calls = append(e.net.calls, hop{e.peer, to})
	if e.net.down[to] {
		return nil, errors.New("it is down")
	}
	return e.net.nodes[to].Serve(ctx, req.GetRoute()), nil
}

func (*network) Now() time.Time           { return time.Time{} }
func (n *network) Random() uint64         { return n.Uint64() }
func (*network) Go(task func())           { task() }
func (*network) NewBell() run.Bell        { return new(run.System).NewBell() }
func (n *network) Alive(peer string) bool { return !n.noticed[peer] }

func (n *network) Members() []member.Member {
	members := make([]member.Member, len(n.nodes))
	for i := range members {
		members[i] = member.Member{Peer: peerName(i), Role: member.Storage, Alive: n.Alive(peerName(i))}
	}
	return members
}

func peerName(i int) string { return fmt.Sprint("peer", 1000+i) }

// newNetwork splits random zones until there are so many, each with its own nodes.
// Every node knows its own zone and that zone's neighbours.
func newNetwork(seed uint64, zones, replicas int) *network {
	n := &network{
		Rand: rand.New(rand.NewPCG(seed, 0)), nodes: map[string]*Overlay{},
		down: map[string]bool{}, noticed: map[string]bool{}, predecessors: map[uint64][]*protocol.Shard{},
	}
	for i := range 16 * zones {
		skewed := func(values int) int { return n.IntN(1 + n.IntN(values)) }
		n.keys = append(n.keys, fmt.Appendf(nil, "Cg%d\x00s%d\x00p%d\x00o%d", skewed(3), skewed(200), skewed(8), i))
	}
	n.zones = []*protocol.Shard{Whole()}
	for keys := [][][]byte{n.keys}; len(n.zones) < zones; {
		if i := n.IntN(len(n.zones)); len(keys[i]) >= 8 {
			halves := Split(n.zones[i], keys[i], len(keys[i]))
			n.zones, keys = append(n.zones, halves[1]), append(keys, keysIn(halves[1], keys[i]))
			n.zones[i], keys[i] = halves[0], keysIn(halves[0], keys[i])
		}
	}
	for i, zone := range n.zones {
		zone.Id, zone.Generation = uint64(i+1), 1
		for range replicas {
			zone.Holders = append(zone.Holders, n.join())
		}
	}
	for _, zone := range n.zones {
		for _, known := range append(n.neighbours(zone), zone) {
			for _, h := range zone.Holders {
				n.nodes[h.Peer].Learn(known)
			}
		}
	}
	return n
}

func (n *network) join() *protocol.Holder {
	peer := peerName(len(n.nodes))
	n.nodes[peer] = New(Config{
		Peer: peer, Runtime: n, Transport: endpoint{n, peer}, Roster: n,
		Held: func() []*protocol.Shard {
			return slices.DeleteFunc(slices.Clone(n.zones), func(z *protocol.Shard) bool { return !n.nodes[peer].holds(z) })
		},
		Predecessors: func(id uint64) []*protocol.Shard { return n.predecessors[id] },
	})
	return &protocol.Holder{Peer: peer}
}

// splitAndHandOver replaces a zone by two at new nodes. Only the old and new holders hear of it.
func (n *network) splitAndHandOver(i int) {
	old := n.zones[i]
	halves := Split(old, keysIn(old, n.keys), len(n.keys))
	for _, half := range halves {
		half.Id, half.Generation, half.Holders = n.Uint64()|1, old.Generation+1, []*protocol.Holder{n.join()}
		n.predecessors[half.Id] = []*protocol.Shard{old}
	}
	n.zones = append(n.zones, halves[1])
	n.zones[i] = halves[0]
	for _, h := range slices.Concat(old.Holders, halves[0].Holders, halves[1].Holders) {
		n.nodes[h.Peer].Learn(halves[0])
		n.nodes[h.Peer].Learn(halves[1])
	}
}

func keysIn(zone *protocol.Shard, keys [][]byte) [][]byte {
	fence := region.NewFence(zone.Region.Cuts)
	return slices.DeleteFunc(slices.Clone(keys), func(key []byte) bool { return !fence.Admits(key) })
}

func (n *network) anyKey() []byte { return n.keys[n.IntN(len(n.keys))] }

func (n *network) anyNode() *Overlay {
	for {
		if peer := peerName(n.IntN(len(n.nodes))); !n.down[peer] {
			return n.nodes[peer]
		}
	}
}

// extent is a zone's interval in each dimension, worked out with plain arithmetic.
func extent(zone *protocol.Shard) (lo, hi [region.Dimensions]float64) {
	hi = [region.Dimensions]float64{1, 1, 1, 1}
	for _, cut := range zone.Region.Cuts {
		d := cut.Dimension
		if cut.Upper {
			lo[d] = (lo[d] + hi[d]) / 2
		} else {
			hi[d] = (lo[d] + hi[d]) / 2
		}
	}
	return lo, hi
}

func (n *network) neighbours(zone *protocol.Shard) []*protocol.Shard {
	lo, hi := extent(zone)
	return slices.DeleteFunc(slices.Clone(n.zones), func(other *protocol.Shard) bool {
		otherLo, otherHi := extent(other)
		overlapping, abutting := 0, 0
		for d := range lo {
			if lo[d] < otherHi[d] && otherLo[d] < hi[d] {
				overlapping++
			} else if hi[d] == otherLo[d] || otherHi[d] == lo[d] || hi[d]-otherLo[d] == 1 || otherHi[d]-lo[d] == 1 {
				abutting++
			}
		}
		return overlapping != region.Dimensions-1 || abutting != 1
	})
}

func pointSet(key []byte) region.Set {
	var box region.Box
	for d, field := range region.Split(key) {
		box[d] = region.Point(field)
	}
	return region.Set{Spans: region.Spans{region.Point(key)}, Box: &box}
}

func ids(zones []*protocol.Shard) []uint64 {
	var ids []uint64
	for _, zone := range zones {
		ids = append(ids, zone.GetId())
	}
	slices.Sort(ids)
	return ids
}

// atlas returns a map that knows every zone.
func (n *network) atlas() *Overlay {
	all := New(Config{})
	for _, zone := range n.zones {
		all.Learn(zone)
	}
	return all
}
