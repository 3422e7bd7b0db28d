package repair_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// holdings is what backups hold between them: the quads that one has whole, and those that one knows to be deleted.
type holdings struct{ whole, deleted map[rdf.Quad]bool }

func (h holdings) add(s story.Story, n *world.Node, written, present []rdf.Quad) {
	for _, q := range written {
		key := quadkey.SPOKey(q)
		entry, err := n.Member.Store.Get(key)
		s.Must(err)
		covers := func(c shard.Holding) bool { return region.SpanOf(c.Shard.Region).Contains(key) }
		if entry.Version.Live() {
			h.whole[q] = true
		} else if !slices.Contains(present, q) && slices.ContainsFunc(n.Member.Shards.Holdings(), covers) {
			h.deleted[q] = true
		}
	}
}

// backUpInTurn backs each node up at another hour. Each hour puts some quads and deletes some of the
// hour before. It returns the quads as they stood at each backup.
func backUpInTurn(s story.Story, order []int) (backups []world.Backup, states [][]rdf.Quad, held holdings) {
	quads, present := story.Quads(30*len(s.Nodes)+30), []rdf.Quad(nil)
	backups, held = make([]world.Backup, len(s.Nodes)), holdings{map[rdf.Quad]bool{}, map[rdf.Quad]bool{}}
	for hour := range len(s.Nodes) + 1 {
		deleted := present[max(0, len(present)-10):]
		s.Change(s.Nodes[0], quads[30*hour:30*hour+30], deleted)
		present = slices.Concat(present[:len(present)-len(deleted)], quads[30*hour:30*hour+30])
		s.Script.Sleep(time.Minute) // for the tombstones to go
		s.Settled()
		if hour < len(order) {
			backups[order[hour]], states = s.Nodes[order[hour]].Backup(), append(states, present)
			held.add(s, s.Nodes[order[hour]], quads[:30*hour+30], present)
		}
	}
	return backups, states, held
}

func restoreAll(s story.Story, backups []world.Backup) {
	for i, n := range s.Nodes {
		n.Restore(backups[i])
		n.Copied = true
	}
	s.Script.Sleep(time.Minute) // or calls that are still on their way would tell of the time after the backups
	for _, i := range s.Rand.Perm(len(s.Nodes)) {
		s.Nodes[i].Start()
		s.Script.Sleep(time.Duration(s.Rand.IntN(3)) * time.Second)
	}
	s.Script.Sleep(15 * time.Second)
}

func TestGuardSwarmRestoredFromDifferentHoursHasItsLatestState(t *testing.T) {
	for seed := range *seeds / 2 {
		story.Tell(t, seed, 3, 3, func(s story.Story) {
			backups, states, _ := backUpInTurn(s, s.Rand.Perm(3))
			restoreAll(s, backups)
			report, err := tryRecover(s.Nodes[seed%3], false)
			s.Expect(err == nil && report.Check.Agree && len(report.SetAside) == 2, "recovery gives %+v (%v)", report.SetAside, err)
			s.Settled()
			s.ExpectContents(s.Nodes[0], states[2])
		})
	}
}

// With one or two copies of each shard, most of the data is only in stores that get set aside.
func TestGuardSwarmRestoredFromDifferentHoursHasAllThatTheBackupsHold(t *testing.T) {
	var allNoticed uint64
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		story.Tell(t, seed, 5, 1+int(seed%3), func(s story.Story) {
			backups, states, held := backUpInTurn(s, s.Rand.Perm(5))
			restoreAll(s, backups)
			report, err := tryRecover(s.Nodes[seed%5], false)
			s.Expect(err == nil && report.Check.Agree, "recovery gives %+v (%v)", report.Check.Mending, err)
			s.Settled()
			found, latest := s.Contents(s.Nodes[0]), story.Set(states[4])
			for q := range held.whole {
				s.Expect(found[q] || !latest[q], "%.80v was in a backup and never deleted, and is lost", q)
			}
			// An earlier backup stays in use if no later one had a call from its node in between. It then vouches for what it has.
			unnoticed := len(report.SetAside) < len(s.Nodes)-1
			if !unnoticed {
				allNoticed++
			}
			for q := range held.deleted {
				s.Expect(!found[q] || unnoticed, "%.80v is back, though a backup had collected its delete", q)
			}
			s.Expect(len(held.whole) > len(states[0]) && len(held.deleted) > 0, "the backups hold %d quads and %d deletes", len(held.whole), len(held.deleted))
		})
	}
	if allNoticed < *seeds*3/4 {
		t.Errorf("all earlier backups were noticed in only %d of %d seeds", allNoticed, *seeds)
	}
}

func TestACopiedStoreHandsOnNoShardUntilEveryMemberIsHeardOrGone(t *testing.T) {
	for _, returns := range []bool{true, false} {
		story.Tell(t, 1, 2, 1, func(s story.Story) {
			loaded(s, 40)
			copied, away := s.Nodes[0], s.Nodes[1]
			away.Crash()
			copied.Crash()
			copied.Copied = true
			copied.Start()
			renew := func() error {
				return copied.Do(func(ctx context.Context, m *swarm.Member) error {
					old := m.Shards.Holdings()[0].Shard
					return m.Shards.Propose(ctx, []*protocol.Shard{old}, []*protocol.Shard{{Region: old.Region, Place: old.Place, Holders: old.Holders}})
				})
			}
			s.Script.Sleep(20 * time.Second)
			s.Expect(renew() != nil, "a shard was handed on while a member had not been heard")
			if returns {
				away.Start()
				s.Script.Sleep(5 * time.Second)
			} else {
				s.Script.Sleep(story.RepairAfter)
			}
			s.Must(renew())
		})
	}
}

func TestGuardLoneDamagedNodeSaysWhatToDoAndIsSalvaged(t *testing.T) {
	story.Tell(t, 1, 1, 3, func(s story.Story) {
		n, quads := s.Nodes[0], loaded(s, 300)
		n.RotUnseen()
		s.Script.Sleep(70 * time.Second)
		began := s.Elapsed()
		err := n.Do(func(ctx context.Context, m *swarm.Member) error { return story.Write(ctx, m.Graph(""), quads[:1], nil) })
		s.Expect(errors.Is(err, fault.ErrUnavailable) && strings.Contains(err.Error(), "store.damaged-1") && strings.Contains(err.Error(), "triplemesh recover"),
			"a write ends in %v", err)
		s.Expect(s.Elapsed()-began < time.Second, "with nobody to wait for, the refusal took %v", s.Elapsed()-began)
		report, err := tryRecover(n, false)
		s.Expect(err == nil && len(report.SetAside) == 1 && len(report.SetAside[0].Unreadable) == 1 && len(report.Risks) > 0, "recovery gives %+v (%v)", report, err)
		s.ExpectContents(n, quads)
	})
}

func TestGuardStoreThatHasBeenTakenInIsNotReadAgain(t *testing.T) {
	story.Tell(t, 1, 1, 3, func(s story.Story) {
		n, quads := s.Nodes[0], loaded(s, 300)
		for _, kept := range []int{300, 200} {
			s.Change(n, nil, quads[kept:])
			s.Script.Sleep(time.Minute)
			n.RotUnseen()
			s.Script.Sleep(70 * time.Second)
			recoverAt(s, n)
			s.Settled()
			found := s.Contents(n)
			s.Expect(len(found) > 0 && !slices.ContainsFunc(quads[kept:], func(q rdf.Quad) bool { return found[q] }), "of %d quads, some are deleted ones", len(found))
		}
	})
}

func TestRecoverSucceedsWhileASetAsideStoreIsStillNamedAsAHolder(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		backup := s.Nodes[2].Backup()
		loaded(s, 30)
		// No new holder can copy a shard, so the old one stays in each.
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if req.GetStage() != nil {
				return errors.New("the test blocks this call")
			}
			return nil
		}
		s.Nodes[2].Restore(backup)
		s.Nodes[2].Start()
		s.Script.Sleep(5 * time.Second)
		report := recoverAt(s, s.Nodes[0])
		s.Expect(len(s.Nodes[2].SetAside()) == 1 && len(report.Forced) == 0, "recovery has forced %v", report.Forced)
	})
}
