package campaign

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var errBlocked = errors.New("the test blocks this call")

// expectRefilled waits until a node has set its store aside for a cause, and is a full holder again.
func expectRefilled(s story.Story, n *world.Node, cause shard.Cause, want []rdf.Quad) {
	s.Script.Sleep(5 * time.Second)
	s.Expect(slices.Equal(n.SetAside(), []string{"store." + string(cause) + "-1"}), "%s has set aside %v", n.Name, n.SetAside())
	s.Settled()
	other := s.Nodes[(slices.Index(s.Nodes, n)+1)%len(s.Nodes)]
	other.Crash()
	s.ExpectContents(n, want)
}

// expectNoStaleRead allows a read to fail.
func expectNoStaleRead(s story.Story, at *world.Node, want int) {
	quads, err := scan(at, "", anything)
	s.Expect(tolerated(err) == nil && (err != nil || len(quads) == want), "%s finds %d quads, want %d (%v)", at.Name, len(quads), want, err)
}

// missedByOne has a write acknowledged that the last node misses, after a backup of the second.
func missedByOne(s story.Story) (quads []rdf.Quad, backup world.Backup) {
	quads, backup = story.Quads(10), s.Nodes[1].Backup()
	s.Partition(s.Nodes[2])
	s.Change(s.Nodes[0], quads, nil)
	s.Heal()
	s.Nodes[2].Crash()
	return quads, backup
}

func TestGuardRollCallComesBeforeServing(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads, backup := missedByOne(s)
		witness, restored, ignorant := s.Nodes[0], s.Nodes[1], s.Nodes[2]
		restored.Restore(backup)
		// The one witness answers roll calls, late, and makes no calls of its own.
		s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
			if from == witness || to == witness && (from == ignorant || len(req.Parts) > 0) {
				return errBlocked
			}
			if to == witness {
				from.Process.Sleep(time.Second)
			}
			return nil
		}
		ignorant.Start()
		restored.Start()
		expectNoStaleRead(s, ignorant, len(quads))
		s.Intercept = nil
		expectRefilled(s, restored, shard.RolledBack, quads)
	})
}

func TestGuardWitnessRemembersThroughACrash(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads, backup := missedByOne(s)
		s.Nodes[0].Crash()
		s.Nodes[1].Restore(backup)
		for _, n := range s.Nodes {
			n.Start()
		}
		expectRefilled(s, s.Nodes[1], shard.RolledBack, quads)
	})
}

// The backup runs out of the witness's reach until it has been synced more often than the witness has seen.
func TestGuardBackupThatHasCaughtUpIsStillKnown(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads, backup := missedByOne(s)
		witness, restored := s.Nodes[0], s.Nodes[1]
		restored.Restore(backup)
		s.Partition(restored)
		restored.Start()
		for restored.Member.Shards.Age().Syncs <= witness.Member.Shards.Seen(backup.Age.Store).Syncs {
			s.Must(restored.Member.Shards.Sync())
		}
		s.Script.Sleep(10 * time.Second)
		s.Expect(len(restored.Unfit) == 0, "nobody in reach could know, yet %v", restored.Unfit)
		s.Heal()
		s.Nodes[2].Start()
		expectRefilled(s, restored, shard.RolledBack, quads)
	})
}

func TestGuardCopiedFounderWaitsForMembersThatItNeverKnew(t *testing.T) {
	story.Tell(t, 1, 1, 3, func(s story.Story) {
		founder, quads := s.Nodes[0], story.Quads(10)
		backup := founder.Backup()
		s.Add()
		s.Add()
		s.Settled()
		s.Change(founder, quads, nil)
		founder.Restore(backup)
		founder.Copied = true
		s.Partition(founder)
		founder.Start()
		s.Script.Go(func() { s.Script.Sleep(8 * time.Second); s.Heal() })
		expectNoStaleRead(s, founder, len(quads))
		expectRefilled(s, founder, shard.RolledBack, quads)
	})
}

func TestGuardOnlyOneOfTwoTwinsGoesOn(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		original, quads := s.Nodes[2], story.Quads(20)
		clone := original.Clone(original.Backup())
		s.Script.Sleep(100 * time.Millisecond)
		for i := range quads {
			s.Change(s.Nodes[i%2], quads[i:i+1], nil)
			expectNoStaleRead(s, s.Nodes[1-i%2], i+1)
		}
		s.Expect(len(original.Unfit)+len(clone.Unfit) == 1, "the original has heard %v, and the clone %v", original.Unfit, clone.Unfit)
	})
}

// forgetAges makes a node as ignorant as one that runs an older program.
func forgetAges(s story.Story, n *world.Node) {
	records, err := n.Member.Store.Records("age/seen/")
	s.Expect(err == nil && len(records) > 0, "%s has kept %d ages (%v)", n.Name, len(records), err)
	for _, r := range records {
		s.Must(n.Member.Store.SetRecords(store.Record{Name: r.Name}))
	}
	s.Must(n.Member.Store.Sync())
	n.Crash()
	n.Start()
}

func TestGuardEntriesBelowAFloorStayOut(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		restored, quads := s.Nodes[2], story.Quads(10)
		s.Change(restored, quads, nil)
		s.Settled()
		backup := restored.Backup()
		s.Change(restored, nil, quads)
		s.Script.Sleep(2 * time.Minute)
		restored.Restore(backup)
		s.Script.Sleep(time.Second)
		forgetAges(s, s.Nodes[0])
		forgetAges(s, s.Nodes[1])

		// At first the others can see its copies, and it cannot see theirs.
		fetches := 0
		s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
			if to == restored && req.GetFetch() != nil {
				fetches++
			}
			if from == restored && len(req.Parts) > 0 {
				return errBlocked
			}
			return nil
		}
		restored.Start()
		s.Script.Sleep(time.Minute)
		for _, n := range s.Nodes[:2] {
			kept := scene(s).storedKeys(n)
			s.Expect(fetches > 0 && kept == 0, "after %d fetches, %s has taken %d deleted entries back in", fetches, n.Name, kept)
		}
		s.Intercept = nil
		s.Script.Sleep(30 * time.Second)
		expectRefilled(s, restored, shard.RolledBack, nil)
	})
}

func TestGuardStoreOfAnotherSwarmIsNotMerged(t *testing.T) {
	var elsewhere world.Backup
	story.Tell(t, 2, 1, 3, func(s story.Story) {
		s.Change(s.Nodes[0], story.Quads(50), nil)
		elsewhere = s.Nodes[0].Backup()
	})
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads := story.Quads(10)
		s.Change(s.Nodes[1], quads, nil)
		s.Nodes[0].Restore(elsewhere)
		s.Nodes[0].Start()
		expectRefilled(s, s.Nodes[0], shard.Foreign, quads)
	})
}

func TestGuardScrubFindsDamageThatNobodyReads(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		n, quads := s.Nodes[1], story.Quads(200)
		s.Change(n, quads, nil)
		s.Settled()
		n.RotUnseen()
		s.Script.Sleep(70 * time.Second)
		expectRefilled(s, n, shard.Damaged, quads)
	})
}

func TestGuardDamageAtRestIsHealed(t *testing.T) {
	for _, suffix := range []string{".log", ".sst"} {
		story.Tell(t, 1, 3, 3, func(s story.Story) {
			n, quads := s.Nodes[0], story.Quads(60)
			for i := range 2 {
				n.Start()
				s.Change(n, quads[30*i:30*i+30], nil)
				n.Crash()
			}
			n.Damage(suffix)
			n.Start()
			s.ExpectContents(n, quads)
			expectRefilled(s, n, shard.Damaged, quads)
		})
	}
}

func TestGuardRecoverIsNotAdvisedForMembersThatAreThere(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		s.Intercept = func(_, _ *world.Node, _ *protocol.Request) error { return errors.New("too many open files") }
		err := s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			return story.Write(ctx, m.Graph(""), story.Quads(1), nil)
		})
		s.Expect(errors.Is(err, fault.ErrUnavailable) && strings.Contains(err.Error(), "too many open files") && !strings.Contains(err.Error(), "recover"),
			"a write ends in %v", err)
	})
}

// A machine whose memory has been restored goes on in the same run, and may have caught up by the time that it meets a witness.
func TestGuardOtherPastOfTheSameRunIsKnown(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		witness, resumed, quads := s.Nodes[0], s.Nodes[1], story.Quads(10)
		own := resumed.Member.Shards.Age()
		s.Change(witness, quads, nil)
		for _, shift := range []uint64{0, 1} {
			seen := &protocol.Age{Store: own.Store, Run: own.Run, Syncs: own.Syncs, Time: own.Time + shift}
			s.Must(resumed.Do(func(ctx context.Context, m *swarm.Member) error {
				m.Handle(ctx, &protocol.Request{Seen: seen, Op: &protocol.Request_Probe{Probe: &protocol.Probe{}}})
				return nil
			}))
			s.Expect(len(resumed.Unfit) == int(shift), "shown a sync %d ns off, it is %v", shift, resumed.Unfit)
		}
		expectRefilled(s, resumed, shard.RolledBack, quads)
	})
}

func TestGuardShardDoesNotShrinkOntoAStoreThatHasJustGone(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		quads := story.Quads(10)
		s.Change(s.Nodes[0], quads, nil)
		// With the first holder leaving, the second would become the only voter.
		holders := s.Nodes[0].Member.Shards.Holdings()[0].Shard.Holders
		named := func(h *protocol.Holder) *world.Node {
			return s.Nodes[slices.IndexFunc(s.Nodes, func(n *world.Node) bool { return n.Name == h.Peer })]
		}
		leaving, wiped := named(holders[0]), named(holders[1])
		leaving.Role = member.Leaving
		wiped.Wipe()
		s.Script.Sleep(5 * time.Second)
		leaving.Role = member.Storage
		wiped.Start()
		s.Settled()
		s.ExpectContents(wiped, quads)
	})
}
