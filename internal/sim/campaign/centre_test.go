package campaign

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var swarmSizes = flag.String("sizes", "", "the numbers of nodes at which to count the calls of a write, such as 16,64,256")

// scattered returns a quad with a random subject, predicate and object.
func scattered(random *rand.Rand) rdf.Quad {
	name := func(kind string) string { return fmt.Sprintf("x:%s%08x", kind, random.Uint32()) }
	return rdf.Quad{S: rdf.IRI(name("s")), P: rdf.IRI(name("p")), O: rdf.Literal(name("o"))}
}

func manyScattered(random *rand.Rand, count int) (quads []rdf.Quad) {
	for range count {
		quads = append(quads, scattered(random))
	}
	return quads
}

func (s scene) liveShards() (shards []*protocol.Shard) {
	for _, n := range s.Up() {
		for _, h := range n.Member.Shards.Holdings() {
			if h.Shard.Holders[0].Peer == n.Name {
				shards = append(shards, h.Shard)
			}
		}
	}
	return shards
}

// outage is the shards that have lost their majority.
type outage []*protocol.Shard

func (s scene) crashHolders(of *protocol.Shard) (lost outage) {
	all := s.liveShards()
	isHolder := func(peer string) bool {
		return slices.ContainsFunc(of.Holders, func(h *protocol.Holder) bool { return h.Peer == peer })
	}
	for _, n := range s.Up() {
		if isHolder(n.Name) {
			n.Crash()
		}
	}
	return slices.DeleteFunc(all, func(other *protocol.Shard) bool {
		left := slices.DeleteFunc(slices.Clone(other.Holders), func(h *protocol.Holder) bool { return isHolder(h.Peer) })
		return len(left) >= 2
	})
}

// spares reports whether a quad has none of its keys in the lost shards of some spaces, or with none given, of any.
func (lost outage) spares(q rdf.Quad, spaces ...byte) bool {
	spared := true
	new(quadkey.Encoder).Keys(q, func(key, _ []byte) {
		spared = spared && (len(spaces) > 0 && !slices.Contains(spaces, key[0]) || !slices.ContainsFunc(lost, func(s *protocol.Shard) bool {
			return region.SpanOf(s.Region).Contains(key) && region.NewFence(s.Region.Cuts).Admits(key)
		}))
	})
	return spared
}

func (lost outage) draw(random *rand.Rand, spared bool) rdf.Quad {
	for {
		if q := scattered(random); lost.spares(q) == spared {
			return q
		}
	}
}

func TestALostShardStopsOnlyTheRequestsThatNeedItsKeys(t *testing.T) {
	play(t, 12, 100, func(s scene) {
		random := rand.New(rand.NewPCG(1, 2))
		stored := manyScattered(random, 1500)
		s.must(change(s.Nodes[0], stored, nil))
		s.settle()
		for _, space := range keyspace.All() {
			shards := slices.DeleteFunc(s.liveShards(), func(held *protocol.Shard) bool { return shard.Space(held) != space.Letter })
			if len(shards) == 0 {
				continue
			}
			lost := s.crashHolders(shards[random.IntN(len(shards))])
			// The first requests come before anyone has noticed, and the others after.
			for _, at := range s.Up()[:4] {
				s.expectSparedRequestsWork(space.Name, at, lost, stored, random)
				s.Script.Sleep(time.Second)
			}
			if space.HoldsQuads() {
				err := change(s.Up()[0], []rdf.Quad{lost.draw(random, false)}, nil)
				s.expect(errors.Is(err, fault.ErrUnavailable), "without a shard of %s, a put that needs a lost one gave %v", space.Name, err)
			}
			for _, n := range s.Nodes {
				n.Start()
			}
			s.settle()
		}
	})
}

func (s scene) expectSparedRequestsWork(space string, at *world.Node, lost outage, stored []rdf.Quad, random *rand.Rand) {
	works := func(what string, err error) {
		s.expect(err == nil, "without a shard of %s, %s gave %v", space, what, err)
	}
	for range 8 {
		works("a put", change(at, []rdf.Quad{lost.draw(random, true)}, nil))
	}
	var large []rdf.Quad
	for len(large) < 3 {
		if q := (rdf.Quad{S: scattered(random).S, P: scattered(random).P, O: noise(random, 20<<10)}); lost.spares(q) {
			large = append(large, q)
		}
	}
	works("a large put", change(at, large, nil))

	known := stored[slices.IndexFunc(stored, func(q rdf.Quad) bool { return lost.spares(q, keyspace.SPO) })]
	found, err := scan(at, "", source.ForPattern(rdf.Pattern{S: known.S}))
	works("a confirmed read", err)
	s.expect(len(found) == 1, "without a shard of %s, a read found %v", space, found)

	added := lost.draw(random, true)
	works("an update", at.Do(func(ctx context.Context, m *swarm.Member) error {
		text := fmt.Sprintf("INSERT { %s %s %s } WHERE { %s ?p ?o }", added.S, added.P, added.O, known.S)
		_, err := (&sparql.Engine{Store: m.Graph("")}).Update(ctx, text, sparql.Options{})
		return err
	}))
}

// callsOfWrites returns the calls that a small write takes, and the busiest node's share of them.
func (s scene) callsOfWrites(random *rand.Rand) (each, busiest float64) {
	nodes := len(s.Nodes)
	s.must(change(s.Nodes[0], manyScattered(random, 250*nodes), nil))
	s.must(s.Settle(4 * settleTime))
	writers := s.Nodes[:16]
	write := func(count int) {
		for i := range count {
			s.must(change(writers[i%len(writers)], []rdf.Quad{scattered(random)}, nil))
		}
		s.Script.Sleep(time.Second)
	}
	served, total := map[*world.Node]int{}, 0
	s.Intercept = func(_, to *world.Node, req *protocol.Request) error {
		if req.GetPrepare() != nil || req.GetRegister() != nil || req.GetApply() != nil || req.GetRelease() != nil || req.GetRead() != nil {
			served[to]++
			total++
		}
		return nil
	}
	const writes = 1600
	write(writes)
	for _, n := range s.Nodes {
		busiest = max(busiest, float64(served[n])/float64(total))
	}
	return float64(total) / writes, busiest
}

func TestCallsOfAWriteAtEachSize(t *testing.T) {
	if *swarmSizes == "" {
		t.Skip("it takes minutes, and runs with -sizes")
	}
	// A quad has five keys, and its write a slot and a register. Each step calls at most their holders, and closing those of the register.
	const most = 3*(5+1+1)*3 + 3
	lastShare := 1.0
	for size := range strings.SplitSeq(*swarmSizes, ",") {
		var nodes int
		if _, err := fmt.Sscan(size, &nodes); err != nil || nodes < 16 {
			t.Fatalf("%q is not a number from 16 on", size)
		}
		play(t, nodes, 100, func(s scene) {
			each, busiest := s.callsOfWrites(rand.New(rand.NewPCG(1, 2)))
			t.Logf("%d nodes: %.1f calls a write; the busiest serves %.2f%% of them, %.2f times the mean", nodes, each, 100*busiest, busiest*float64(nodes))
			s.expect(each <= most && busiest < lastShare, "the calls grow with the swarm, or do not spread over it")
			lastShare = busiest
		})
	}
}
