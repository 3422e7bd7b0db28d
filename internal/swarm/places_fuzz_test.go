package swarm_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

func named(shards []*protocol.Shard) []*protocol.Shard {
	for i, s := range shards {
		s.Id, s.Generation, s.Holders = uint64(i+1), 2, []*protocol.Holder{{Peer: "other"}}
	}
	return shards
}

func someZones() []*protocol.Shard {
	return named(can.Split(can.Whole(), bytes.Fields([]byte("C\x00a\x00p\x001 C\x00b\x00p\x002 Cg\x00a\x00q\x003 Cg\x00c\x00p\x004")), 1))
}

// decodeSpoiled reports whether data is a message, which it then spoils unless the seed is 0.
func decodeSpoiled[M proto.Message](data []byte, seed uint64, message M) (M, bool) {
	if proto.Unmarshal(data, message) != nil {
		return message, false
	}
	if seed != 0 {
		message = spoiled(rand.New(rand.NewPCG(seed, 0)), message)
	}
	return message, true
}

// FuzzRegion takes the regions of a decision's shards, and a part's spans and cuts.
func FuzzRegion(f *testing.F) {
	zones := someZones()
	part := &protocol.Part{Spans: []*protocol.Span{{Lo: []byte("C\x00")}, {Lo: []byte("Cg"), Hi: []byte("Ch")}}, Cuts: zones[1].Region.Cuts}
	for seed := range uint64(16) {
		f.Add(encode(&protocol.Decision{Predecessors: named([]*protocol.Shard{can.Whole()}), Successors: zones}), encode(part), []byte("Cg\x00b"), seed)
	}
	f.Fuzz(func(t *testing.T, decisionBytes, partBytes, key []byte, seed uint64) {
		d, isDecision := decodeSpoiled(decisionBytes, seed, &protocol.Decision{})
		part, isPart := decodeSpoiled(partBytes, seed>>3, &protocol.Part{})
		if !isDecision || !isPart || len(key) == 0 {
			return
		}
		var sides [2][]*protocol.Region
		for side, shards := range [2][]*protocol.Shard{d.Predecessors, d.Successors} {
			for _, s := range shards {
				if region.Valid(s.Region) {
					sides[side] = append(sides[side], s.Region)
				}
			}
		}
		holds := func(s region.Set) bool { return s.Spans.Contains(key) && region.NewFence(s.Cuts).Admits(key) }
		inRegion := func(r *protocol.Region) bool { return holds(region.Of(r)) }
		if region.SameKeys(sides[0], sides[1]) && slices.ContainsFunc(sides[0], inRegion) != slices.ContainsFunc(sides[1], inRegion) {
			t.Errorf("only one side has %q", key)
		}
		spans, ok := region.FromWire(part.Spans)
		if !ok {
			return
		}
		wanted := region.Set{Spans: spans, Cuts: part.Cuts}
		for _, r := range sides[1] {
			within := wanted.Within(r)
			if holds(within) != (holds(wanted) && inRegion(r)) {
				t.Errorf("%v within %v is wrong about %q", wanted, r, key)
			}
			if fence := region.NewFence(within.Cuts); within.Spans.Contains(key) && fence.Skip(key) != nil && fence.Admits(key) {
				t.Errorf("%v skips %q", within.Cuts, key)
			}
		}
	})
}

// records is a DHT in one map.
type records map[string][]byte

func (r records) Put(_ context.Context, key string, value []byte) error {
	r[key] = value
	return nil
}

func (r records) Get(ctx context.Context, key string) ([]byte, error) { return r.GetBest(ctx, key) }

func (r records) GetBest(_ context.Context, key string) ([]byte, error) {
	if r[key] == nil {
		return nil, errors.New("no such record")
	}
	return r[key], nil
}

// FuzzRecord puts any record among those of a trie, and looks a key up.
func FuzzRecord(f *testing.F) {
	space := pht.Space{Byte: 'S'}
	trie := records{}
	leaves := named(pht.Split(space.Roots()[0], 2, bytes.Fields([]byte("S\x10 S\x50 S\x90a S\x90b S\x90c S\xf0")), 1))
	for i, leaf := range leaves {
		if err := dht.Publish(f.Context(), trie, leaf); err != nil {
			f.Fatal(err)
		}
		f.Add(encode(&protocol.TrieRecord{Node: &protocol.TrieRecord_Leaf{Leaf: leaf}}), leaf.Region.Lo[1:], uint64(i))
		f.Add(encode(&protocol.TrieRecord{Node: &protocol.TrieRecord_Fork{Fork: leaf.Place.Fork}}), leaf.Region.Lo[1:], uint64(i))
	}
	forkless := proto.CloneOf(leaves[len(leaves)-1])
	forkless.Place.Fork = nil
	f.Add(encode(&protocol.TrieRecord{Node: &protocol.TrieRecord_Leaf{Leaf: forkless}}), []byte{0xff}, uint64(0))
	f.Fuzz(func(t *testing.T, data, key []byte, seed uint64) {
		record, ok := decodeSpoiled(data, seed, &protocol.TrieRecord{})
		if ok {
			data = encode(record)
		}
		label := slices.Concat(record.GetFork().GetLabel(), record.GetLeaf().GetPlace().GetLabel())
		hash := sha256.Sum256(label)
		at := string(hash[:])
		_, errSelect := dht.Validator{}.Select(at, [][]byte{data})
		if err := (dht.Validator{}).Validate(at, data); (err == nil) != (errSelect == nil) {
			t.Fatalf("validating gave %v, and selecting %v", err, errSelect)
		}
		defer func(old []byte) { trie[at] = old }(trie[at])
		trie[at], key = data, append([]byte{space.Byte}, key...)
		for _, fresh := range []bool{false, true} {
			found, _ := dht.NewMap(space, trie).Search(t.Context(), region.Set{Spans: region.Spans{region.Point(key)}}, fresh)
			for _, leaf := range found {
				if !shard.Valid(leaf) || !region.SpanOf(leaf.Region).Contains(key) || len(leaf.Region.Cuts) > 0 {
					t.Errorf("%q is not in %v", key, leaf)
				}
				pht.Merge(leaves[0], leaf, nil)
			}
		}
	})
}

// oneOther is a roster with one other member.
type oneOther struct{}

func (oneOther) Alive(string) bool { return true }

func (oneOther) Members() []member.Member {
	return []member.Member{{Peer: "other", Role: member.Storage, Alive: true}}
}

// FuzzRoute has a node of the CAN learn from any response, and then serve any call.
func FuzzRoute(f *testing.F) {
	zones := someZones()
	search := &protocol.ZoneSearch{
		Cuts: []*protocol.ZoneCut{{Dimension: 1, Bound: []byte("C\x00b")}}, Beside: []byte{0, 3}, Trail: []string{"first"},
		Box: slices.Repeat([]*protocol.ZoneInterval{{Lo: []byte("a"), Hi: []byte("z")}}, region.Dimensions),
	}
	narrow := proto.CloneOf(zones[1])
	narrow.Region.Hi = []byte("Cg")
	for seed := range uint64(16) {
		f.Add(encode(&protocol.Response{Shards: zones[1:], Routed: &protocol.Routed{Gone: []uint64{2}}}), encode(searching(search).GetRoute()), seed)
	}
	f.Add(encode(&protocol.Response{Shards: []*protocol.Shard{narrow}}), []byte(nil), uint64(0))
	f.Fuzz(func(t *testing.T, responseBytes, routeBytes []byte, seed uint64) {
		resp, isResponse := decodeSpoiled(responseBytes, seed, &protocol.Response{})
		route, isRoute := decodeSpoiled(routeBytes, seed>>3, &protocol.Route{})
		if !isResponse || !isRoute {
			return
		}
		frugally(t, len(responseBytes)+len(routeBytes), func() {
			overlay := can.New(can.Config{
				Peer: "self", Runtime: &run.System{}, Roster: oneOther{},
				Transport:    meddler(func(context.Context, string, *protocol.Request) (*protocol.Response, error) { return resp, nil }),
				Held:         func() []*protocol.Shard { return zones[:1] },
				Predecessors: func(uint64) []*protocol.Shard { return zones[1:] },
			})
			overlay.Learn(zones[0])
			overlay.Repair(t.Context())
			whole := region.Of(can.Whole().Region)
			found, _ := overlay.Search(t.Context(), whole, false)
			for _, zone := range append(found, overlay.Serve(t.Context(), route).Shards...) {
				if !shard.Valid(zone) || !region.SpanOf(zone.Region).Covers(whole.Spans[0]) {
					t.Errorf("%v is not a zone", zone)
				}
			}
		})
	})
}
