package can

import (
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// beside returns what a map has beside a zone, with nil for each gap.
func beside(o *Overlay, zone *protocol.Shard) (found []*protocol.Shard) {
	for _, p := range o.known.parts(&query{beside: placeOf(zone)}) {
		if p.zone != zone {
			found = append(found, p.zone)
		}
	}
	return found
}

func TestNeighboursAgreeWithArithmetic(t *testing.T) {
	for seed := range uint64(10) {
		n := newNetwork(seed, 2+int(seed)*15, 1)
		all := n.atlas()
		for _, zone := range n.zones {
			if got, want := ids(beside(all, zone)), ids(n.neighbours(zone)); !slices.Equal(got, want) {
				t.Fatalf("seed %d: zone %d has neighbours %v, want %v", seed, zone.Id, got, want)
			}
		}
	}
}

// mustReach searches for a key, and returns the hops that it took.
func mustReach(t *testing.T, all, from *Overlay, key []byte, fresh bool) int {
	t.Helper()
	found, hops := from.Search(t.Context(), pointSet(key), fresh)
	if len(found) != 1 || found[0] != all.At(key) {
		t.Fatalf("the search for %q found zones %v after %d hops, want %d", key, ids(found), hops, all.At(key).Id)
	}
	return hops
}

func TestSearchGoesFromNeighbourToNeighbour(t *testing.T) {
	n := newNetwork(1, 512, 1)
	all, zoneOf := n.atlas(), map[string]*protocol.Shard{}
	for _, zone := range n.zones {
		zoneOf[zone.Holders[0].Peer] = zone
	}
	const searches = 300
	total := 0
	for range searches {
		n.calls = nil
		hops := mustReach(t, all, n.anyNode(), n.anyKey(), false)
		total += hops
		if hops != len(n.calls) {
			t.Fatalf("%d hops were reported for %d calls", hops, len(n.calls))
		}
		for _, call := range n.calls {
			if !slices.Contains(n.neighbours(zoneOf[call.from]), zoneOf[call.to]) {
				t.Fatalf("%s called %s, which is not its neighbour", call.from, call.to)
			}
		}
	}
	// An even torus of 512 zones takes 5 hops on average.
	if mean := float64(total) / searches; mean > 6 {
		t.Errorf("searches took %.1f hops on average, want at most 6", mean)
	}
}

func TestLearnedZoneIsOneHopAway(t *testing.T) {
	n := newNetwork(2, 128, 1)
	all := n.atlas()
	for range 50 {
		from, key := n.anyNode(), n.anyKey()
		from.Learn(all.At(key))
		if hops := mustReach(t, all, from, key, false); hops > 1 {
			t.Fatalf("a learned zone took %d hops", hops)
		}
	}
}

func TestNodeWithoutZonesEntersThroughAnyMember(t *testing.T) {
	n := newNetwork(3, 64, 1)
	all := n.atlas()
	for i := range 40 {
		mustReach(t, all, n.nodes[n.join().Peer], n.anyKey(), i%2 == 0)
	}
}

func TestMulticastReachesEachZoneOnce(t *testing.T) {
	n := newNetwork(4, 200, 1)
	all := n.atlas()
	for round := range 60 {
		set, box := region.Of(Whole().Region), &region.Box{}
		for d := range box {
			a, b := region.Split(n.anyKey())[d], region.Split(n.anyKey())[d]
			if round > 0 && n.IntN(2) == 0 {
				box[d] = region.Union([]region.Span{region.Point(a), region.Point(b)}).Hull()
			}
		}
		set.Box = box
		found, _ := n.anyNode().Search(t.Context(), set, false)
		want, _ := all.Cover(set)
		if !slices.Equal(ids(found), ids(want)) {
			t.Fatalf("box %q reached zones %v, want %v", *box, ids(found), ids(want))
		}
		for _, key := range n.keys {
			inside := true
			for d, field := range region.Split(key) {
				inside = inside && (box[d].Hi == nil || box[d].Contains(field))
			}
			if inside && !slices.Contains(found, all.At(key)) {
				t.Fatalf("box %q missed the zone of %q", *box, key)
			}
		}
	}
}

func TestSearchGoesAroundTheDead(t *testing.T) {
	for _, c := range []struct {
		name              string
		replicas, oneInto int
		noticed           bool
	}{
		{"a copy of each zone, unnoticed", 3, 3, false},
		{"a tenth of the zones, noticed", 1, 10, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newNetwork(5, 128, c.replicas)
			for i := 0; i < len(n.nodes); i += c.oneInto {
				n.down[peerName(i)], n.noticed[peerName(i)] = true, c.noticed
			}
			all := n.atlas()
			for range 200 {
				mustReach(t, all, n.anyNode(), n.anyKey(), false)
			}
		})
	}
}

func TestStaleTablesRouteAndAreRepaired(t *testing.T) {
	n := newNetwork(6, 128, 1)
	for i := 0; i < 128; i += 8 {
		n.splitAndHandOver(i)
	}
	all := n.atlas()
	for range 200 {
		mustReach(t, all, n.anyNode(), n.anyKey(), false)
	}
	for range 10 {
		for i := range len(n.nodes) {
			n.nodes[peerName(i)].Repair(t.Context())
		}
	}
	for _, zone := range n.zones {
		node := n.nodes[zone.Holders[0].Peer]
		if got, want := ids(beside(node, zone)), ids(n.neighbours(zone)); !slices.Equal(got, want) {
			t.Fatalf("zone %d has neighbours %v, want %v", zone.Id, got, want)
		}
		n.calls = nil
		if node.Repair(t.Context()) || len(n.calls) > maxChecked {
			t.Fatalf("a round with nothing to repair brought news, or made %d calls", len(n.calls))
		}
	}
}

func TestRestartedNodePullsItsNeighbours(t *testing.T) {
	n := newNetwork(7, 64, 1)
	for _, zone := range n.zones[:20] {
		node := n.nodes[zone.Holders[0].Peer]
		node.known.root = nil
		node.Learn(zone)
		node.Repair(t.Context())
		if got, want := ids(beside(node, zone)), ids(n.neighbours(zone)); !slices.Equal(got, want) {
			t.Fatalf("zone %d has neighbours %v, want %v", zone.Id, got, want)
		}
	}
}

func TestLostSearchEndsAtTheHopLimit(t *testing.T) {
	n := newNetwork(8, 64, 1)
	for _, node := range n.nodes {
		node.known.root = nil
	}
	if found, _ := n.anyNode().Search(t.Context(), pointSet(n.anyKey()), false); len(found) > 0 || len(n.calls) != maxHops {
		t.Errorf("found %d zones in %d calls, want none in %d", len(found), len(n.calls), maxHops)
	}
}

func TestMalformedCallsAreRefused(t *testing.T) {
	node := newNetwork(9, 2, 1).anyNode()
	for want, route := range map[string]*protocol.Route{
		"does not know": nil,
		"1 dimensions":  {Op: &protocol.Route_Search{Search: &protocol.ZoneSearch{Box: []*protocol.ZoneInterval{{}}}}},
	} {
		if got := node.Serve(t.Context(), route).Error; !strings.Contains(got, want) {
			t.Errorf("got error %q, want one with %q", got, want)
		}
	}
}
