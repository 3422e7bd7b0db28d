package swarm_test

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// kindOf names a request's op, and the op within that if there is one.
func kindOf(req *protocol.Request) string {
	return fmt.Sprintf("%T %T %T %T", req.Op, req.GetMail().GetOp(), req.GetRoute().GetOp(), req.GetReason().GetOp())
}

// overhear returns the calls that the client makes for all its works, on a stage of its own.
func overhear(f *testing.F) (calls []*protocol.Request) {
	st := newStage(f, math.MaxInt)
	defer st.clear(f)
	st.run(f, func(s *scene) {
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			calls = append(calls, req)
			return nil
		}
		for _, work := range works {
			s.Must(s.attempt(s.client, work))
		}
	})
	return calls
}

func mailOf(name string, mail *protocol.Mail) *protocol.Request {
	mail.Office = mailbox.FirstOfficeOf(name)
	return &protocol.Request{Op: &protocol.Request_Mail{Mail: mail}}
}

func opening(anchors ...[]byte) *protocol.Request {
	open := &protocol.MailOpen{Subscription: &protocol.Subscription{Name: "x", Id: 1, Anchors: anchors}}
	return mailOf("x", &protocol.Mail{Op: &protocol.Mail_Open{Open: open}})
}

func routing(route *protocol.Route) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Route{Route: route}}
}

func searching(search *protocol.ZoneSearch) *protocol.Request {
	return routing(&protocol.Route{Op: &protocol.Route_Search{Search: search}})
}

func reasoning(call *protocol.Reason) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Reason{Reason: call}}
}

func enlisting(run *protocol.Run) *protocol.Request {
	return reasoning(&protocol.Reason{Op: &protocol.Reason_Enlist{Enlist: run}})
}

func applying(to uint64, keys ...string) *protocol.Request {
	var packer store.Packer
	for _, key := range keys {
		packer.Add(store.Entry{Key: []byte(key), Version: store.NewVersion(1<<51, true)})
	}
	return &protocol.Request{Parts: []*protocol.Part{{Shard: to, Entries: packer.Bytes}}, Op: &protocol.Request_Apply{Apply: &protocol.Apply{}}}
}

// replacing tells a holder that a shard has a successor, which is a changed copy of it.
func replacing(old *protocol.Shard, change func(*protocol.Shard)) *protocol.Request {
	next := proto.CloneOf(old)
	next.Id, next.Generation = old.Id+2, old.Generation+1
	change(next)
	d := &protocol.Decision{Predecessors: []*protocol.Shard{old}, Successors: []*protocol.Shard{next}}
	return &protocol.Request{Op: &protocol.Request_Learn{Learn: d}}
}

func (s *scene) firstShard(space byte) *protocol.Shard {
	held := s.holder.Member.Shards.Holdings()
	return held[slices.IndexFunc(held, func(h shard.Holding) bool { return shard.Space(h.Shard) == space })].Shard
}

// badCalls are those that must be refused.
func (s *scene) badCalls() map[string]*protocol.Request {
	leaf, zone := s.firstShard('S'), s.firstShard('C')
	elsewhere := proto.CloneOf(leaf)
	elsewhere.Id, elsewhere.Region = 1, &protocol.Region{Lo: []byte("Y"), Hi: []byte("Z")}
	deep := &protocol.Request{Op: &protocol.Request_Stage{Stage: &protocol.Stage{Shard: proto.CloneOf(zone)}}}
	deep.GetStage().Shard.Region.Cuts = slices.Repeat([]*protocol.Cut{{Upper: true}}, region.MaxCuts+1)
	wide := replacing(leaf, func(*protocol.Shard) {})
	wide.GetLearn().Successors = slices.Repeat(wide.GetLearn().Successors, 100_000)
	touch := &protocol.Post{Deliveries: []*protocol.Delivery{{Name: "n1", Quads: [][]byte{[]byte(`"`), nil, nil, nil}}}}
	return map[string]*protocol.Request{
		"no op":                   {},
		"an empty anchor":         opening(nil),
		"an anchor in no space":   opening([]byte("Z?A")),
		"an anchor that is short": opening([]byte("C?")),
		"a quad for an anchor":    opening([]byte("C\x00<x:s>\x00<x:p>\x00<x:o>")),
		"a query that is none": mailOf("x", &protocol.Mail{Op: &protocol.Mail_Open{Open: &protocol.MailOpen{
			Subscription: &protocol.Subscription{Name: "x", Id: 1, Interest: &protocol.Interest{Query: "SELECT"}},
		}}}),
		"mail with the last stamp": mailOf("n0", &protocol.Mail{
			Stamp: math.MaxUint64, Op: &protocol.Mail_Detach{Detach: &protocol.Mailbox{Name: "n0"}},
		}),
		"a touch with no quad": mailOf("n1", &protocol.Mail{Op: &protocol.Mail_Touch{Touch: touch}}),
		"a piece with no quad": mailOf("n1", &protocol.Mail{Op: &protocol.Mail_Piece{Piece: &protocol.ChainPiece{
			Subscription: &protocol.Subscription{}, Quads: touch.Deliveries[0].Quads, Stamps: []uint64{store.Era}, Added: []bool{true},
		}}}),
		"a search with a long path": searching(&protocol.ZoneSearch{Beside: make([]byte, region.MaxCuts+1)}),
		"a search with many cuts":   searching(&protocol.ZoneSearch{Cuts: slices.Repeat([]*protocol.ZoneCut{{}}, 9)}),
		"a search with a long past": searching(&protocol.ZoneSearch{Trail: make([]string, 33)}),
		"too many workers":          enlisting(&protocol.Run{Workers: slices.Repeat([]string{s.holder.Name}, 257)}),
		"another shard's key":       applying(s.firstShard(shard.LogSpace).Id, "Ma"),
		"a leaf without a place":    replacing(leaf, func(next *protocol.Shard) { next.Place = nil }),
		"a right leaf without a fork": replacing(leaf, func(next *protocol.Shard) {
			next.Place = &protocol.TriePlace{Label: []byte("S\x00\xc0")}
		}),
		"a leaf with an empty fork":      replacing(leaf, func(next *protocol.Shard) { next.Place.Fork = &protocol.TrieFork{} }),
		"a zone with a place":            replacing(zone, func(next *protocol.Shard) { next.Place = leaf.Place }),
		"a zone that is too deep":        deep,
		"a decision of countless shards": wide,
		"a shard of countless holders": replacing(leaf, func(next *protocol.Shard) {
			for i := range member.MaxMembers {
				next.Holders = append(next.Holders, &protocol.Holder{Peer: fmt.Sprint(i)})
			}
		}),
		"a shard in no space": replacing(elsewhere, func(*protocol.Shard) {}),
	}
}

func TestBadCallsAreRefusedAndChangeNothing(t *testing.T) {
	st := newStage(t, math.MaxInt)
	var calls map[string]*protocol.Request
	st.run(t, func(s *scene) { calls = s.badCalls() })
	for _, name := range slices.Sorted(maps.Keys(calls)) {
		t.Run(name, func(t *testing.T) {
			st.run(t, func(s *scene) {
				resp := s.call(calls[name])
				s.Script.Sleep(6 * time.Second)
				s.Expect(resp.Error != "" || resp.Mail.GetCause() != "", "the response is %v", resp)
			})
		})
	}
	st.run(t, func(s *scene) {
		s.ExpectContents(s.client, append(slices.Clip(stored), rdf.Quad{S: "<x:a>", P: "<x:p0>", O: "<x:b>"}))
		for _, work := range works {
			s.Must(s.attempt(s.client, work))
		}
	})
}

// FuzzRequest sends a member any request, after spoiling it unless the seed is 0.
func FuzzRequest(f *testing.F) {
	seen := map[string]int{}
	add := func(req *protocol.Request) {
		f.Add(encode(req), uint64(0))
		f.Add(encode(req), uint64(1+len(seen)))
	}
	for _, req := range overhear(f) {
		seen[kindOf(req)]++
		if seen[kindOf(req)] <= 2 {
			add(req)
		}
	}
	st := newStage(f, 100)
	var rare []*protocol.Request
	st.run(f, func(s *scene) {
		leaf, zone := s.firstShard('S'), s.firstShard('C')
		move, whole := replacing(leaf, func(*protocol.Shard) {}), []*protocol.Part{{Shard: leaf.Id, Spans: region.Of(leaf.Region).Spans.Wire()}}
		motion := &protocol.Motion{Kind: &protocol.Motion_Decision{Decision: move.GetLearn()}}
		triple := &protocol.Triples{Terms: [][]byte{[]byte("<x:a>")}, Places: []uint32{0, 0, 0}}
		step := &protocol.Step{Number: 1, Next: &protocol.Frontier{Asserted: 1 << 60}}
		rare = []*protocol.Request{
			{Parts: whole, Op: &protocol.Request_Fetch{Fetch: &protocol.Fetch{}}},
			{Op: &protocol.Request_Stage{Stage: &protocol.Stage{Shard: leaf, Entries: 1, Ceiling: 9, Spaces: []byte("S")}}},
			{Parts: whole, Op: &protocol.Request_Vote{Vote: &protocol.Vote{Ballot: 1 << 52, Motion: motion}}},
			move,
			{Op: &protocol.Request_Recovery{Recovery: &protocol.Recovery{Inventory: true, Resume: true}}},
			{Op: &protocol.Request_Handover{Handover: &protocol.Handover{Chunk: chunkOf(rowsOf(stored[:2])), Seat: &protocol.Seat{}}}},
			{Op: &protocol.Request_Report{Report: &protocol.Report{Loads: map[string]*protocol.Load{"a": {DhtEntries: 1 << 63}}}}},
			routing(&protocol.Route{Op: &protocol.Route_Check{Check: &protocol.ZoneCheck{Zones: []uint64{zone.Id}}}}),
			routing(&protocol.Route{Op: &protocol.Route_Sample{Sample: &protocol.ZoneSample{Zone: zone.Id}}}),
			routing(&protocol.Route{Op: &protocol.Route_Offer{Offer: &protocol.BoundOffer{Path: []*protocol.ZoneCut{{}}, Bound: []byte("C")}}}),
			enlisting(&protocol.Run{Attempt: 1 << 60, Rules: "owl", Routing: "random", Workers: []string{s.holder.Name, s.client.Name}}),
			reasoning(&protocol.Reason{Attempt: 1 << 60, Op: &protocol.Reason_Step{Step: step}}),
			reasoning(&protocol.Reason{Attempt: 1 << 60, Op: &protocol.Reason_Exit{Exit: &protocol.Exit{Triples: triple}}}),
			reasoning(&protocol.Reason{Attempt: 1 << 60, Op: &protocol.Reason_Swap{Swap: &protocol.Swap{Triples: triple, Keys: []uint32{1}}}}),
		}
	})
	for _, req := range rare {
		add(req)
	}
	f.Fuzz(func(t *testing.T, data []byte, seed uint64) {
		req := &protocol.Request{}
		if proto.Unmarshal(data, req) != nil {
			return
		}
		if seed != 0 {
			req = spoiled(rand.New(rand.NewPCG(seed, 0)), req)
		}
		frugally(t, len(data), func() {
			st.run(t, func(s *scene) {
				s.call(req)
				s.Script.Sleep(200 * time.Millisecond)
			})
		})
	})
}

// FuzzTraffic spoils some requests and responses of a swarm at work, so they find each node in the state that they are meant for.
func FuzzTraffic(f *testing.F) {
	for seed := range uint64(4) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		if err := play(seed, 2, spoilTraffic); err != nil {
			t.Fatal(err)
		}
	})
}

func spoilTraffic(s *scene) error {
	// Rare kinds of call get as much attention as common ones.
	seen, spoilt, zeal := map[string]int{}, 0, 1<<s.Rand.IntN(5)
	due := func(kind string) bool {
		seen[kind]++
		hit := s.Rand.IntN(4+seen[kind]/zeal) == 0
		if hit {
			spoilt++
		}
		return hit
	}
	s.Add()
	for _, n := range s.Nodes {
		meddle(n, func(req *protocol.Request) *protocol.Request {
			if due(kindOf(req)) {
				return spoiled(s.Rand, req)
			}
			return req
		}, func(resp *protocol.Response) *protocol.Response {
			if due(fmt.Sprint(len(resp.Answers) > 0, len(resp.Shards) > 0, resp.Mail != nil, resp.Reason != nil, resp.Load != nil)) {
				return spoiled(s.Rand, resp)
			}
			return resp
		})
	}
	grow := func(ctx context.Context, m *swarm.Member) error {
		return story.Write(ctx, m.Graph(""), story.Quads(120), nil)
	}
	for _, work := range append(slices.Clip(works), grow) {
		_ = s.attempt(s.Nodes[s.Rand.IntN(len(s.Nodes))], work) // it may well fail
	}
	s.Script.Sleep(6 * time.Second)
	s.Expect(spoilt > 0, "nothing was spoiled")
	return nil
}
