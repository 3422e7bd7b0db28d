package can

import (
	"fmt"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

func regions(zones ...*protocol.Shard) (all []*protocol.Region) {
	for _, zone := range zones {
		all = append(all, zone.Region)
	}
	return all
}

func mustPartition(t *testing.T, zones []*protocol.Shard, keys [][]byte) {
	t.Helper()
	held := 0
	for _, zone := range zones {
		held += len(keysIn(zone, keys))
	}
	if held != len(keys) || !region.SameKeys(regions(zones...), regions(Whole())) {
		t.Fatalf("the zones hold %d of %d keys, or do not add up to the whole space", held, len(keys))
	}
}

func TestSplitIsEvenThoughTermsRepeat(t *testing.T) {
	var keys [][]byte
	for i := range 64 {
		keys = append(keys, fmt.Appendf(nil, "C\x00subject%d\x00type\x00Thing", i))
	}
	zones := Split(Whole(), keys, 4)
	mustPartition(t, zones, keys)
	for _, zone := range zones {
		if held := len(keysIn(zone, keys)); held != 4 {
			t.Errorf("a zone holds %d keys, want 4", held)
		}
	}
}

func TestOnlySiblingsMerge(t *testing.T) {
	n := newNetwork(1, 40, 1)
	for zones := n.zones; len(zones) > 1; {
		before := len(zones)
		for _, lower := range zones {
			for _, upper := range zones {
				if merged := Merge(lower, upper, nil); merged != nil && len(zones) == before {
					zones = append(slices.DeleteFunc(slices.Clone(zones), func(z *protocol.Shard) bool { return z == lower || z == upper }), merged)
				}
			}
		}
		mustPartition(t, zones, n.keys)
		if len(zones) == before {
			t.Fatalf("none of %d zones merge", before)
		}
	}
}

func TestMovedBoundKeepsKeysAndNeighbours(t *testing.T) {
	n := newNetwork(2, 24, 1)
	moves, refusals := 0, 0
	for range 60 {
		moved := MoveBound(n.zones, 0, n.anyKey())
		if moved == nil {
			refusals++
			continue
		}
		moves++
		mustPartition(t, moved, n.keys)
		for i, zone := range moved {
			if !slices.Equal(placeOf(zone).turns, placeOf(n.zones[i]).turns) {
				t.Fatalf("zone %d changed its place in the torus", i)
			}
		}
	}
	if moves == 0 || refusals == 0 {
		t.Errorf("%d bounds moved and %d passed another; want some of each", moves, refusals)
	}
	if MoveBound(n.zones, 1, n.anyKey()) != nil {
		t.Error("zones under different splits had their bound moved")
	}
}

func TestLaterZonesWinInAnyOrder(t *testing.T) {
	n := newNetwork(3, 8, 1)
	history := slices.Clone(n.zones)
	for generation := uint64(2); generation < 6; {
		if moved := MoveBound(n.zones, 0, n.anyKey()); moved != nil {
			for _, zone := range moved {
				zone.Id, zone.Generation = n.Uint64(), generation
			}
			n.zones, history, generation = moved, append(history, moved...), generation+1
		}
	}
	for range 50 {
		n.Shuffle(len(history), func(i, j int) { history[i], history[j] = history[j], history[i] })
		o := New(Config{})
		for _, zone := range history {
			o.Learn(zone)
		}
		if zones, gap := o.Cover(region.Of(Whole().Region)); gap != nil || !slices.Equal(ids(zones), ids(n.zones)) {
			t.Fatalf("the map has zones %v and gap %v, want %v", ids(zones), gap, ids(n.zones))
		}
	}
}

func TestCoverNamesWhatIsMissing(t *testing.T) {
	n := newNetwork(4, 30, 1)
	o := New(Config{})
	for _, zone := range n.zones[1:] {
		o.Learn(zone)
	}
	_, gap := o.Cover(region.Of(Whole().Region))
	if gap == nil {
		t.Fatal("no gap was reported")
	}
	if zones, _ := n.atlas().Cover(*gap); !slices.Equal(zones, n.zones[:1]) {
		t.Errorf("the gap has zones %v, want only %d", ids(zones), n.zones[0].Id)
	}
}
