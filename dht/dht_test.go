package dht

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

var space = pht.Space{Byte: 'S'}

// versions keeps every valid record. Get serves the oldest.
type versions map[string][][]byte

func (v versions) Put(_ context.Context, key string, value []byte) error {
	v[key] = append(v[key], value)
	return Validator{}.Validate(key, value)
}

func (v versions) Get(_ context.Context, key string) ([]byte, error) {
	if len(v[key]) == 0 {
		return nil, errors.New("no record")
	}
	return v[key][0], nil
}

func (v versions) GetBest(_ context.Context, key string) ([]byte, error) {
	best, err := Validator{}.Select(key, v[key])
	if err != nil {
		return nil, err
	}
	return v[key][best], nil
}

// grown returns a root, and the leaves that it was split into.
func grown() (root *protocol.Shard, leaves []*protocol.Shard) {
	root = space.Roots()[0]
	root.Id, root.Generation, root.Holders = 1, 1, []*protocol.Holder{{Peer: "a"}}
	var keys [][]byte
	for i := range 64 {
		keys = append(keys, fmt.Appendf(nil, "Skey%02d", i))
	}
	leaves = pht.Split(root, 2, keys, 8)
	for i, leaf := range leaves {
		leaf.Id, leaf.Generation = uint64(2+i), 2
	}
	return root, leaves
}

func encode(t *testing.T, leaf *protocol.Shard, change func(*protocol.Shard)) []byte {
	t.Helper()
	leaf = proto.CloneOf(leaf)
	change(leaf)
	value, err := proto.Marshal(&protocol.TrieRecord{Node: &protocol.TrieRecord_Leaf{Leaf: leaf}})
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestValidatorRefusesMalformedRecords(t *testing.T) {
	root, leaves := grown()
	key := recordKey(root.Place.Label)
	fork, err := proto.Marshal(&protocol.TrieRecord{Node: &protocol.TrieRecord_Fork{Fork: &protocol.TrieFork{
		Label: root.Place.Label, Lo: []byte("S"), Pivot: []byte("U"), Hi: []byte("T"),
	}}})
	if err != nil {
		t.Fatal(err)
	}
	for name, value := range map[string][]byte{
		"empty":                  nil,
		"not a message":          {0xff},
		"another label":          encode(t, leaves[0], func(*protocol.Shard) {}),
		"no label":               encode(t, root, func(s *protocol.Shard) { s.Place = nil }),
		"no holders":             encode(t, root, func(s *protocol.Shard) { s.Holders = nil }),
		"no region":              encode(t, root, func(s *protocol.Shard) { s.Region = nil }),
		"another space":          encode(t, root, func(s *protocol.Shard) { s.Region = &protocol.Region{Lo: []byte("O"), Hi: []byte("P")} }),
		"pivot outside its span": fork,
	} {
		if (Validator{}).Validate(key, value) == nil {
			t.Errorf("%s: the record was admitted", name)
		}
		if _, err := (Validator{}).Select(key, [][]byte{value}); err == nil {
			t.Errorf("%s: the record was selected", name)
		}
	}
}

func TestValidatorSelectsTheHighestGeneration(t *testing.T) {
	root, _ := grown()
	values := [][]byte{{0xff}}
	for _, generation := range []uint64{3, 7, 5} {
		values = append(values, encode(t, root, func(s *protocol.Shard) { s.Generation = generation }))
	}
	if best, err := (Validator{}).Select(recordKey(root.Place.Label), values); best != 2 || err != nil {
		t.Errorf("got record %d and error %v, want record 2", best, err)
	}
}

func TestFreshSearchSeesPastStaleRecords(t *testing.T) {
	root, leaves := grown()
	records := versions{}
	m := NewMap(space, records)
	if found, _ := m.Search(t.Context(), region.Of(root.Region), true); found != nil {
		t.Fatalf("found %v with no records", found)
	}
	for _, leaf := range append([]*protocol.Shard{root}, leaves...) {
		if err := Publish(t.Context(), records, leaf); err != nil {
			t.Fatal(err)
		}
	}
	for _, leaf := range leaves {
		for fresh, want := range map[bool]*protocol.Shard{false: root, true: leaf} {
			if found, _ := m.Search(t.Context(), region.Of(leaf.Region), fresh); len(found) != 1 || !proto.Equal(found[0], want) {
				t.Fatalf("with fresh %v, found %v, want %v", fresh, found, want)
			}
		}
	}
}

func TestMapKeepsTheLaterLeaves(t *testing.T) {
	root, leaves := grown()
	m, all := NewMap(space, nil), region.Of(root.Region)
	for _, leaf := range []*protocol.Shard{root, leaves[0], root} {
		m.Learn(leaf)
	}
	if _, gap := m.Cover(all); gap == nil || !bytes.Equal(gap.Spans[0].Lo, leaves[1].Region.Lo) || m.At(leaves[1].Region.Lo) != nil {
		t.Fatalf("the gap is %v, want one from the second leaf on", gap)
	}
	for _, leaf := range slices.Backward(leaves) {
		m.Learn(leaf)
	}
	if cover, gap := m.Cover(all); gap != nil || !slices.Equal(cover, leaves) {
		t.Errorf("got %d leaves and gap %v, want all %d in order", len(cover), gap, len(leaves))
	}
}

func TestChooseHolderAgreesWithSorting(t *testing.T) {
	_, leaves := grown()
	random := rand.New(rand.NewPCG(1, 2))
	for _, count := range []int{1, nearby, nearby + 1, 300} {
		peers, loads := make([]string, count), make([]float64, count)
		for i, load := range random.Perm(count) {
			peers[i], loads[i] = fmt.Sprint("peer", i), float64(load)
		}
		for _, leaf := range leaves {
			distance := func(i int) []byte {
				hash := sha256.Sum256([]byte(peers[i]))
				for b, k := range []byte(recordKey(leaf.Place.Label)) {
					hash[b] ^= k
				}
				return hash[:]
			}
			order := random.Perm(count)
			slices.SortFunc(order, func(a, b int) int { return bytes.Compare(distance(a), distance(b)) })
			near := slices.MinFunc(order[:min(count, nearby)], func(a, b int) int { return int(loads[a] - loads[b]) })
			if got := ChooseHolder(leaf, peers, loads, loads[near]+1); got != near {
				t.Errorf("of %d peers, chose %d, want the lightest near one, %d", count, got, near)
			}
			if got := ChooseHolder(leaf, peers, loads, loads[near]); loads[got] != 0 {
				t.Errorf("of %d peers, with the near ones heavy, chose %d, which is not the lightest", count, got)
			}
		}
	}
}
