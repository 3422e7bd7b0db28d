package campaign

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// scene is a world whose script reads as a story. The first step that fails ends it.
type scene struct{ *world.World }

func play(t *testing.T, nodes, bucket int, script func(s scene)) {
	t.Helper()
	s := scene{world.New(1, member.Settings{Replicas: 3, Bucket: bucket, Balance: balance.Policies[0], RepairAfter: 5 * time.Minute})}
	err := s.Run(func() error {
		for range nodes {
			s.Add()
		}
		s.settle()
		script(s)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func (s scene) must(err error) {
	s.Fail(err)
	if err != nil {
		s.Script.Sleep(time.Hour)
	}
}

func (s scene) expect(holds bool, format string, args ...any) {
	if !holds {
		s.must(fmt.Errorf(format, args...))
	}
}

func (s scene) settle() { s.must(s.Settle(settleTime)) }

func change(n *world.Node, puts, deletes []rdf.Quad) error {
	return n.Do(func(ctx context.Context, m *swarm.Member) error { return apply(ctx, m.Graph(""), puts, deletes) })
}

func apply(ctx context.Context, store source.Store, puts, deletes []rdf.Quad) error {
	write := store.Write()
	defer write.Abort()
	if err := write.Delete(ctx, deletes); err != nil {
		return err
	}
	if err := write.Put(ctx, puts); err != nil {
		return err
	}
	return write.Commit(ctx, nil)
}

func drain(ctx context.Context, cursor source.Cursor) (all []rdf.Quad, err error) {
	for {
		quads, err := cursor.Next(ctx)
		if len(quads) == 0 {
			return all, err
		}
		all = append(all, quads...)
	}
}

func scan(n *world.Node, via reading.Index, req source.Request) (all []rdf.Quad, err error) {
	err = n.Do(func(ctx context.Context, m *swarm.Member) error {
		all, err = drain(ctx, m.Graph(via).Read().Scan(req))
		return err
	})
	return all, err
}

var anything = source.ForPattern(rdf.Pattern{})

func (s scene) expectQuads(n *world.Node, want int) {
	for _, via := range []reading.Index{reading.DHT, reading.CAN} {
		all, err := scan(n, via, anything)
		s.must(err)
		s.expect(len(all) == want, "%s finds %d quads via %s, want %d", n.Name, len(all), via, want)
	}
}

func (s scene) shards() (shards []status.Shard) {
	s.must(s.Up()[0].Do(func(ctx context.Context, m *swarm.Member) (err error) {
		shards, err = m.ListShards(ctx)
		return err
	}))
	return shards
}

var (
	hotPredicate = rdf.IRI("http://www.w3.org/1999/02/22-rdf-syntax-ns#type")
	label        = rdf.IRI("x:label")
)

// skewed returns quads of which half share one predicate and one object.
func skewed(count int) []rdf.Quad {
	var quads []rdf.Quad
	for i := range count / 2 {
		subject := rdf.IRI(fmt.Sprint("http://example.org/a/long/shared/prefix/", i))
		quads = append(quads, rdf.Quad{S: subject, P: hotPredicate, O: rdf.IRI("x:Thing")},
			rdf.Quad{S: subject, P: label, O: rdf.Literal(fmt.Sprintf("name %05d", i))})
	}
	return quads
}

func TestStoppingTheSecondNodeStopsNothing(t *testing.T) {
	play(t, 2, 100, func(s scene) {
		s.must(change(s.Nodes[1], skewed(10), nil))
		s.Nodes[1].Crash()
		s.must(change(s.Nodes[0], skewed(20), nil))
		s.expectQuads(s.Nodes[0], 20)
		s.Nodes[1].Start()
		s.Add()
		s.settle()
		s.Nodes[0].Crash()
		s.expectQuads(s.Nodes[1], 20)
	})
}

func TestLostMajorityIsAnErrorUntilItReturns(t *testing.T) {
	play(t, 3, 100, func(s scene) {
		s.must(change(s.Nodes[0], skewed(10), nil))
		s.Partition(s.Nodes[2])
		_, err := scan(s.Nodes[2], "", anything)
		s.expect(errors.Is(err, fault.ErrUnavailable) && strings.Contains(err.Error(), s.Nodes[0].Name), "the read gave %v", err)
		err = change(s.Nodes[2], skewed(20), nil)
		s.expect(errors.Is(err, fault.ErrUnavailable) && fault.OutcomeOf(err) == fault.Refused, "the write gave %v", err)
		s.must(change(s.Nodes[0], nil, skewed(4)))
		s.Heal()
		s.Nodes[0].Crash()
		s.expectQuads(s.Nodes[2], 6)
	})
}

func TestHoldersAreReplacedOneAfterAnother(t *testing.T) {
	play(t, 3, 50, func(s scene) {
		s.must(change(s.Nodes[0], skewed(200), nil))
		for _, old := range slices.Clone(s.Nodes) {
			old.Crash()
			s.Add()
			s.expect(s.Settle(time.Minute) != nil, "the swarm is settled with a holder missing")
			s.Script.Sleep(s.Settings.RepairAfter - time.Minute)
			s.settle()
		}
		s.expectQuads(s.Add(), 200)
	})
}

func TestLargeWriteOutlivesItsCoordinator(t *testing.T) {
	var quads []rdf.Quad
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 24 {
		quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:", i)), P: label, O: noise(random, 300<<10)})
	}
	quads = append(quads, skewed(1500)...)
	for _, c := range []struct {
		crashOnceIn byte
		want        int
	}{{shard.LogSpace, 0}, {keyspace.SPO, len(quads)}} {
		play(t, 4, 300, func(s scene) {
			s.Script.Go(func() {
				for !slices.ContainsFunc(s.Nodes, func(n *world.Node) bool {
					entries, _ := n.Member.Shards.Load([]byte{c.crashOnceIn})
					return entries > 0
				}) {
					s.Script.Sleep(100 * time.Microsecond)
				}
				s.Nodes[3].Crash()
			})
			err := change(s.Nodes[3], quads, nil)
			s.expect(errors.Is(err, world.ErrCrashed), "the write ended before the crash: %v", err)
			s.Script.Sleep(time.Minute)
			s.expectQuads(s.Nodes[1], c.want)
			s.Nodes[3].Start()
			s.settle()
		})
	}
}

func TestSkewedDataSpreadsAndMergesBack(t *testing.T) {
	const bucket = 100
	quads := skewed(4000)
	play(t, 5, bucket, func(s scene) {
		empty := len(s.shards())
		s.must(change(s.Nodes[0], quads, nil))
		s.Add()
		s.settle()
		perNode := map[bool]map[string]float64{false: {}, true: {}}
		for _, held := range s.shards() {
			if slices.Contains([]string{"spo", "pos", "osp", "suffix", "can"}, held.Ordering) {
				s.expect(held.Entries <= bucket || held.Ordering == "can", "leaf %s has %d entries", held.Label, held.Entries)
				s.expect(held.Entries > 0 || !strings.ContainsAny(held.Label[2:], "01"), "leaf %s is empty", held.Label)
				for _, holder := range held.Holders {
					perNode[held.Ordering == "can"][holder] += float64(held.Entries)
				}
			}
		}
		for can, entries := range perNode {
			var sum, squares float64
			for _, n := range entries {
				sum, squares = sum+n, squares+n*n
			}
			deviation := math.Sqrt(max(0, squares*6-sum*sum)) / sum
			s.expect(deviation <= 0.1, "can=%v: entries per node deviate by %.2f: %v", can, deviation, entries)
		}

		before := s.shards()
		s.Script.Sleep(time.Minute)
		s.expect(fmt.Sprint(s.shards()) == fmt.Sprint(before), "shards changed in an idle swarm")

		s.must(change(s.Nodes[1], nil, quads))
		s.settle()
		s.expect(len(s.shards()) == empty, "%d shards are left of %d; the swarm began with %d", len(s.shards()), len(before), empty)

		decisions := func() int {
			records, err := s.Nodes[0].Member.Store.Records("decision/")
			s.must(err)
			return len(records)
		}
		kept := decisions()
		s.Script.Sleep(3 * time.Minute)
		held := len(s.Nodes[0].Member.Shards.Holdings())
		s.expect(kept > held && decisions() <= held, "of %d decisions, %d are still kept for %d copies", kept, decisions(), held)
		s.must(change(s.Nodes[5], quads[:10], nil))
		s.expectQuads(s.Nodes[2], 10)
	})
}

func TestReadsCostWhatTheyShould(t *testing.T) {
	quads := skewed(3000)
	play(t, 5, 100, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.settle()
		s.Script.Sleep(5 * time.Second)
		newcomer := s.Add()
		cost := func(req source.Request, want int) *readstats.Cost {
			req.Stats = &readstats.Cost{}
			found, err := scan(newcomer, "", req)
			s.must(err)
			s.expect(len(found) == want, "%v finds %d quads, want %d", req.Triples, len(found), want)
			return req.Stats
		}
		point := source.ForPattern(rdf.Pattern{S: quads[77].S, P: label})
		s.expect(cost(point, 1).Lookups.Load() > 0, "a cold read found its leaf without the DHT")
		s.settle()
		cost(point, 1)
		cached := cost(point, 1)
		s.expect(cached.RoundTrips.Load() == 1 && cached.Lookups.Load() == 0, "a cached read took %d round trips", cached.RoundTrips.Load())

		for want, r := range map[int]source.Range{
			10: {Prefix: "name 0012"}, 15: {Suffix: "77"}, 21: {Min: rdf.Literal("name 00500"), Max: rdf.Literal("name 00520")},
		} {
			read := cost(source.Request{Triples: []source.Triple{{P: label}}, Objects: []source.Range{r}}, want).Entries.Load()
			s.expect(read == int64(want), "%v read %d entries for %d quads", r, read, want)
		}
	})
}

// storedKeys leaves out the swarm's records.
func (s scene) storedKeys(n *world.Node) (keys uint64) {
	tally, err := n.Member.Store.Tally(region.Set{Spans: region.Spans{{Lo: []byte{1}, Hi: []byte{keyspace.Records}}, {Lo: []byte{keyspace.Records + 1}, Hi: []byte{0xff}}}})
	s.must(err)
	return tally.Live + tally.Dead
}

func TestNodeAwayLongerThanTombstonesBringsNothingBack(t *testing.T) {
	quads := skewed(100)
	play(t, 4, 1000, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.settle()
		s.Nodes[0].Crash()
		s.must(change(s.Nodes[1], nil, quads))
		s.Script.Sleep(s.Settings.RepairAfter + 5*time.Minute)
		for _, n := range s.Up() {
			s.expect(s.storedKeys(n) == 0, "%s still has %d entries and tombstones", n.Name, s.storedKeys(n))
		}
		// With another node gone, the one that returns must hold everything again.
		s.Nodes[1].Crash()
		s.Script.Sleep(s.Settings.RepairAfter - time.Second)
		s.Nodes[0].Start()
		s.expect(s.storedKeys(s.Nodes[0]) > 0, "the node has lost its old copies")
		s.settle()
		s.Nodes[2].Crash()
		s.expectQuads(s.Nodes[0], 0)
	})
}

func TestTombstonesStayWhileALiveHolderLacksThem(t *testing.T) {
	quads := []rdf.Quad{{S: "<x:s>", P: "<x:p>", O: "<x:o>"}, {S: "<x:s>", P: "<x:p>", O: "<x:o>", G: "<x:g>"}}
	play(t, 3, 1000, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		// A holder raises its fence only if it has something to collect.
		s.must(change(s.Nodes[0], nil, quads[1:]))
		s.settle()
		behind := s.Nodes[2]
		s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
			if (from == behind || to == behind) && req.GetProbe() == nil {
				return errors.New("only probes get through")
			}
			return nil
		}
		s.must(change(s.Nodes[0], nil, quads[:1]))
		s.Script.Sleep(4 * time.Minute)
		s.expect(s.storedKeys(s.Nodes[0]) > s.storedKeys(behind), "the tombstones have been collected")
		s.Intercept = nil
		s.settle()
		s.expectQuads(behind, 0)
	})
}

func TestLateWriteFindsTheFenceWhereTheTombstoneWas(t *testing.T) {
	play(t, 3, 1000, func(s scene) {
		quads, at := []rdf.Quad{{S: "<x:s>", P: "<x:p>", O: "<x:o>"}}, s.Nodes[0]
		s.must(change(at, quads, nil))
		s.settle()
		entry, err := at.Member.Store.Get(quadkey.SPOKey(quads[0]))
		s.must(err)
		s.must(change(at, nil, quads))
		s.Script.Sleep(5 * time.Minute)
		s.expect(s.storedKeys(at) == 0, "the tombstones were never collected")
		var late shard.Entries
		late.Add(quadkey.SPOKey(quads[0]), entry.Value, true)
		err = at.Do(func(ctx context.Context, m *swarm.Member) error {
			return m.Shards.Set(ctx, &late, entry.Version.Stamp())
		})
		s.expectQuads(at, 0)
		s.expect(err != nil, "the late write was acknowledged")
	})
}

// The holder learns of a delete by repair, and loses power as soon as the others have dropped the tombstone.
func TestTombstoneOutlastsAHolderThatHadNotSyncedIt(t *testing.T) {
	play(t, 7, 1000, func(s scene) {
		holds := func(n *world.Node, span region.Span) bool {
			return slices.ContainsFunc(n.Member.Shards.Holdings(), func(h shard.Holding) bool {
				return !region.SpanOf(h.Shard.Region).Intersect(span).Empty()
			})
		}
		at := slices.IndexFunc(s.Nodes, func(n *world.Node) bool { return holds(n, region.Prefix([]byte{keyspace.SPO})) })
		laggard, writer := s.Nodes[at], s.Nodes[(at+1)%len(s.Nodes)]
		quads := skewed(200)
		quad := quads[slices.IndexFunc(quads, func(q rdf.Quad) bool { return holds(laggard, region.Point(quadkey.SPOKey(q))) })]
		key, other := quadkey.SPOKey(quad), []rdf.Quad{{S: quad.S, P: quad.P, O: "<x:other>"}}

		s.must(change(writer, []rdf.Quad{quad}, other))
		s.Script.Sleep(time.Second)
		s.Cut(writer, laggard)
		s.must(change(writer, nil, []rdf.Quad{quad}))
		s.Heal()
		s.must(change(writer, nil, other))
		s.Script.Sleep(20 * time.Millisecond)
		s.Partition(laggard)
		s.Script.Sleep(150 * time.Second)
		s.Heal()
		for deadline := s.Elapsed() + time.Minute; !slices.ContainsFunc(s.Nodes, func(n *world.Node) bool {
			entry, _ := n.Member.Store.Get(key)
			return n != laggard && entry.Version == 0 && holds(n, region.Point(key))
		}); s.Script.Sleep(50 * time.Millisecond) {
			s.expect(s.Elapsed() < deadline, "the tombstone was never collected")
		}
		laggard.Crash()
		laggard.Start()
		s.Script.Sleep(30 * time.Second)
		s.expectQuads(writer, 0)
	})
}

func TestSmallWritesAtOnceShareTheirCalls(t *testing.T) {
	const writers = 32
	quads := skewed(writers)
	play(t, 5, 1000, func(s scene) {
		n := s.Nodes[0]
		s.must(change(n, quads[:1], nil))
		start := s.Calls
		s.must(change(n, quads[:1], nil))
		alone := s.Calls - start
		run.Each(s.Script, writers, writers, func(i int) { s.must(change(n, quads[i:i+1], nil)) })
		s.expect(s.Calls-start < 8*alone, "%d writes at once made %d calls, and one alone %d", writers, s.Calls-start-alone, alone)
		s.expectQuads(s.Nodes[1], writers)
	})
}
