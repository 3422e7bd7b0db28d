package repair_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/repair"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var (
	seeds     = flag.Uint64("seeds", 8, "how many seeds of random losses and restores to run")
	firstSeed = flag.Uint64("first", 0, "the first seed of the restores")
)

func tryRecover(at *world.Node, insist bool) (report status.Recovery, err error) {
	err = at.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		report, err = m.Repairer.Recover(ctx, insist)
		return err
	})
	return report, err
}

func recoverAt(s story.Story, at *world.Node) status.Recovery {
	s.Script.Sleep(2 * time.Second) // for the missing members to be noticed
	report, err := tryRecover(at, true)
	s.Must(err)
	s.Expect(report.Check.Agree, "after recovery: %+v, %+v", report.Check, report.Check.Mending)
	return report
}

func tryRead(at *world.Node) (all map[rdf.Quad]bool, err error) {
	err = at.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		all, err = story.ReadAll(ctx, m.Graph(""))
		return err
	})
	return all, err
}

// rejoin waits for nodes to hear that their stores are lost, and to be refilled.
func rejoin(s story.Story, nodes ...*world.Node) {
	s.Script.Sleep(5 * time.Second)
	for _, n := range nodes {
		s.Expect(len(n.Unfit) == 1 && n.Unfit[0].Cause == shard.Lost, "%s has not heard that it is lost, but %v", n.Name, n.Unfit)
	}
	s.Settled()
}

func TestRecoverIsNamedAndWaitsForMembersThatMayReturn(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads, left := loaded(s, 40), s.Nodes[2]
		s.Nodes[0].Crash()
		s.Nodes[1].Crash()
		_, err := tryRead(left)
		s.Expect(errors.Is(err, fault.ErrUnavailable) && strings.Contains(err.Error(), "triplemesh recover"), "a read ends in %v", err)
		err = s.Settle(0)
		s.Expect(strings.Contains(fmt.Sprint(err), "triplemesh recover"), "the status is %v", err)
		_, err = tryRecover(left, false)
		s.Expect(errors.Is(err, repair.ErrTooSoon), "recovering at once ends in %v", err)

		s.Script.Sleep(story.RepairAfter)
		report, err := tryRecover(left, false)
		s.Must(err)
		s.Expect(slices.Equal(report.Lost, []string{"node00", "node01"}) && len(report.Risks) > 0, "%+v", report)
		s.Change(left, nil, quads[:5])
		s.Settled()
		s.ExpectContents(left, quads[5:])
	})
}

func TestRecoverLeavesAMinorityThatIsAwayAlone(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads := loaded(s, 12)
		s.Nodes[0].Crash()
		s.Script.Sleep(2 * time.Second)
		report, err := tryRecover(s.Nodes[1], true)
		s.Expect(err == nil && len(report.Lost)+len(report.Forced)+len(report.Risks) == 0, "%+v (%v)", report, err)
		s.Nodes[0].Start()
		s.Settled()
		s.ExpectContents(s.Nodes[0], quads)
	})
}

func TestAWipedSoleHolderIsNoticedAndNotWaitedFor(t *testing.T) {
	story.Tell(t, 1, 3, 1, func(s story.Story) {
		loaded(s, 100)
		s.Nodes[1].Wipe()
		s.Nodes[1].Start()
		err := s.Settle(20 * time.Second)
		s.Expect(strings.Contains(fmt.Sprint(err), "triplemesh recover"), "the status is %v", err)
		report, err := tryRecover(s.Nodes[0], false)
		s.Expect(err == nil && report.Check.Agree && report.Check.Mending.Restored > 0, "%+v (%v)", report, err)
		s.Settled()
		s.Expect(len(s.Contents(s.Nodes[1])) == int(report.Check.Quads), "the swarm does not hold what was reported")
	})
}

func TestTheSecondNodeGoesOnWithoutItsVoter(t *testing.T) {
	story.Tell(t, 1, 2, 3, func(s story.Story) {
		quads := loaded(s, 40)
		s.Nodes[0].Crash()
		recoverAt(s, s.Nodes[1])
		s.Change(s.Nodes[1], nil, quads[:5])
		s.Nodes[0].Start()
		rejoin(s, s.Nodes[0])
		s.ExpectContents(s.Nodes[0], quads[5:])
	})
}

// The side that is declared lost has the majorities, and goes on writing and splitting.
func TestMembersDeclaredLostCannotForkTheSwarm(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads, left := loaded(s, 40), s.Nodes[2]
		s.Partition(left)
		s.Change(s.Nodes[0], story.Quads(200), nil)
		recoverAt(s, left)
		s.Change(left, nil, quads[:20])
		s.Script.Sleep(20 * story.KeepTombstones)
		s.Heal()
		s.ExpectContents(left, quads[20:])
		rejoin(s, s.Nodes[:2]...)
		for _, n := range s.Nodes {
			s.ExpectContents(n, quads[20:])
		}
	})
}

// The surviving copies have missed a delete, whose tombstones the intact shards have collected.
func TestACopyThatFellBehindBringsNothingBack(t *testing.T) {
	removed := 0
	for seed := range *seeds / 2 {
		story.Tell(t, seed, 7, 3, func(s story.Story) {
			quads, behind := loaded(s, 100), s.Nodes[6]
			holdings := slices.DeleteFunc(behind.Member.Shards.Holdings(), func(h shard.Holding) bool { return shard.Space(h.Shard) != keyspace.CAN })
			fellows := slices.MaxFunc(holdings, func(a, b shard.Holding) int { return int(a.Entries) - int(b.Entries) }).Shard.Holders
			behind.Crash()
			s.Change(s.Nodes[0], nil, quads[:70])
			s.Script.Sleep(20 * story.KeepTombstones)
			for _, n := range s.Nodes {
				if slices.ContainsFunc(fellows, func(h *protocol.Holder) bool { return h.Peer == n.Name }) {
					n.Crash()
				}
			}
			behind.Start()
			report := recoverAt(s, behind)
			removed += report.Check.Mending.Removed
			s.ExpectContents(behind, quads[70:])
		})
	}
	if removed == 0 {
		t.Error("no surviving copy had a deleted quad")
	}
}

// startMoves has a node propose new holders for some of its shards, two shards to a decision.
func startMoves(s story.Story, at *world.Node) {
	holdings := at.Member.Shards.Holdings()
	for pair := range slices.Chunk(holdings[:min(12, len(holdings))], 2) {
		var old, successors []*protocol.Shard
		for _, h := range pair {
			moved := &protocol.Shard{Region: h.Shard.Region, Place: h.Shard.Place}
			for _, i := range s.Rand.Perm(len(s.Nodes))[:len(h.Shard.Holders)] {
				moved.Holders = append(moved.Holders, s.Nodes[i].Member.Shards.Self())
			}
			old, successors = append(old, h.Shard), append(successors, moved)
		}
		at.Process.Go(func() {
			at.Process.Sleep(time.Duration(s.Rand.IntN(8)) * time.Millisecond)
			_ = at.Member.Shards.Propose(context.Background(), old, successors) // the node dies meanwhile
		})
	}
}

// Members die while shards move, and the survivors restart and so forget where the lost shards were.
func TestRandomLosses(t *testing.T) {
	var emptied, restored int
	for seed := range *seeds {
		nodes, replicas := 3+int(seed%4), 1+2*int(seed/2%2)
		story.Tell(t, seed, nodes, replicas, func(s story.Story) {
			quads := loaded(s, 60)
			s.Change(s.Nodes[0], story.Quads(120), nil)
			s.Change(s.Nodes[0], nil, quads[:10])
			quads = story.Quads(120)[10:]
			s.Script.Sleep(time.Duration(s.Rand.IntN(1500)) * time.Millisecond)
			order := slices.Clone(s.Nodes)
			s.Rand.Shuffle(nodes, func(i, j int) { order[i], order[j] = order[j], order[i] })
			lost, left := order[:min(nodes-1, replicas/2+1+s.Rand.IntN(2))], order[nodes-1]
			startMoves(s, lost[0])
			s.Script.Sleep(time.Duration(s.Rand.IntN(16)) * time.Millisecond)
			for _, n := range order {
				if slices.Contains(lost, n) {
					n.Crash()
				} else if seed%3 > 0 {
					n.Crash()
					n.Start()
				}
			}
			report := recoverAt(s, left)
			s.Settled()

			found, want := s.Contents(left), story.Set(quads)
			mayLose := slices.ContainsFunc(report.Risks, func(risk string) bool {
				return strings.HasPrefix(risk, "quads that lay") || strings.Contains(risk, "for certain")
			})
			s.Expect(maps.Equal(found, want) || mayLose && len(found) > 0, "%d of %d quads are left, with the risks %q", len(found), len(want), report.Risks)
			for q := range found {
				s.Expect(want[q], "%v has come back", q)
			}
			restored += report.Check.Mending.Restored
			if slices.ContainsFunc(report.Forced, func(f status.Forced) bool { return !f.Survived }) {
				emptied++
			}
			if len(report.Lost) > 0 {
				for _, n := range lost {
					n.Start()
				}
				rejoin(s, lost...)
			}
			s.Change(s.Up()[0], quads, nil)
			s.ExpectContents(left, quads)
		})
	}
	if emptied == 0 || restored == 0 {
		t.Errorf("%d seeds lost every copy of a shard, and %d quads were restored; want some of each", emptied, restored)
	}
}
