package history_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// collection is ample time for floors to follow the horizon.
const collection = 45 * time.Second

func setHistory(s story.Story, keep time.Duration) {
	s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error { return m.SetHistory(ctx, keep) }))
}

// expectSuperseded takes how many versions each node is to have in the space S beside the present ones.
func expectSuperseded(s story.Story, want int) {
	for _, n := range s.Nodes[:3] {
		tally, err := n.Member.Store.Tally(keyspace.Keys(keyspace.SPO))
		s.Expect(err == nil && tally.Dead == uint64(want), "%s has %d superseded versions, and not %d: %v", n.Name, tally.Dead, want, err)
	}
}

func restart(s story.Story, n *world.Node, change func()) {
	n.Crash()
	change()
	n.Start()
	s.Settled()
}

func TestCommitsGoWhenTheyAreTooOld(t *testing.T) {
	tell(t, 5*time.Minute, func(s story.Story) {
		quads := story.Quads(30)
		first := commit(s, s.Nodes[0], "", quads, nil)
		second := commit(s, s.Nodes[1], "", nil, quads[:10])
		s.Script.Sleep(3 * time.Minute)
		third := commit(s, s.Nodes[2], "", nil, quads[10:15])
		expectState(s, first.ID.String(), quads)
		expectSuperseded(s, 2*15)

		s.Script.Sleep(3*time.Minute + collection)
		expectSuperseded(s, 2*5)
		err := expectRefusal(s, first.ID.String(), fault.ErrHorizon)
		s.Expect(strings.Contains(err.Error(), second.ID.String()), "the horizon is not named in: %v", err)
		_ = expectRefusal(s, "6m", fault.ErrHorizon)
		expectState(s, "290s", quads[10:])

		// The last commit stays readable however long nothing follows it, so that a backup can go on from there.
		s.Script.Sleep(5 * time.Minute)
		expectSuperseded(s, 0)
		restart(s, s.Nodes[0], func() {})
		commit(s, s.Nodes[0], "", nil, quads)
		s.Script.Sleep(2 * time.Minute)
		expectState(s, third.ID.String(), quads[15:])
	})
}

func TestLoweringTheSettingFreesAndRaisingItBringsNothingBack(t *testing.T) {
	tell(t, week, func(s story.Story) {
		quads := story.Quads(30)
		first := commit(s, s.Nodes[0], "", quads, nil)
		commit(s, s.Nodes[1], "", nil, quads[:10])
		s.Script.Sleep(collection)
		expectSuperseded(s, 2*10)
		setHistory(s, 0)
		_ = expectRefusal(s, first.ID.String(), fault.ErrHorizon)
		setHistory(s, time.Hour)
		third := commit(s, s.Nodes[1], "", quads[:1], quads[29:])
		s.Script.Sleep(collection)
		expectSuperseded(s, 2)
		_ = expectRefusal(s, "70s", fault.ErrHorizon)
		expectState(s, (third.ID - 1).String(), quads[10:])
	})
}

func TestASnapshotThatAnyMemberHoldsIsKept(t *testing.T) {
	tell(t, 0, func(s story.Story) {
		quads, client := story.Quads(30), s.Add()
		client.Role = member.Client
		s.Script.Sleep(2 * time.Second)
		commit(s, s.Nodes[0], "", quads, nil)
		var snapshot source.Snapshot
		s.Must(client.Do(func(ctx context.Context, m *swarm.Member) error {
			snapshot = m.Graph("").Read()
			snapshot.Hold()
			return snapshot.Confirm(ctx)
		}))
		commit(s, s.Nodes[0], "", nil, quads)
		s.Script.Sleep(2 * time.Minute)
		s.Must(client.Do(func(ctx context.Context, _ *swarm.Member) error {
			count, err := snapshot.Count(ctx, source.ForPattern(rdf.Pattern{}))
			s.Expect(count == 30, "the held snapshot has %d quads: %v", count, err)
			return err
		}))
		client.Crash()
		s.Script.Sleep(30*time.Second + collection)
		expectSuperseded(s, 0)
	})
}

func TestAWrongClockNeitherWipesTheHistoryNorKeepsItForGood(t *testing.T) {
	tell(t, 4*time.Minute, func(s story.Story) {
		quads := story.Quads(30)
		restart(s, s.Nodes[2], func() { s.Nodes[2].Skew = 400 * 24 * time.Hour })
		commit(s, s.Nodes[2], "", quads, nil)
		commit(s, s.Nodes[0], "", nil, quads[:10])
		s.Script.Sleep(2 * time.Minute)
		expectSuperseded(s, 2*10)
		s.Script.Sleep(3*time.Minute + collection)
		expectSuperseded(s, 0)
	})
}

func TestAnIdleSwarmDoesNotReadItsHistory(t *testing.T) {
	tell(t, week, func(s story.Story) {
		commit(s, s.Nodes[0], "", story.Quads(3), story.Quads(6))
		s.Script.Sleep(2 * time.Minute)
		reads, probes := 0, 0
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if req.GetRead() != nil {
				reads++
			} else if req.GetProbe().GetTrail() {
				probes++
			}
			return nil
		}
		s.Script.Sleep(5 * time.Minute)
		s.Expect(reads == 0 && probes <= 3*2*10, "there were %d reads and %d comparisons", reads, probes)
	})
}

func TestTheOldestHistoryGivesWayToAWrite(t *testing.T) {
	const limit = 1 << 20
	tell(t, week, func(s story.Story) {
		restart(s, s.Nodes[2], func() { s.Nodes[2].DiskLimit = limit })
		bulky := func(count int) (quads []rdf.Quad) {
			for range count {
				var text strings.Builder
				for range 600 {
					fmt.Fprintf(&text, "%016x", s.Rand.Uint64())
				}
				quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:", s.Rand.Uint32())), P: "<x:p>", O: rdf.Literal(text.String())})
			}
			return quads
		}
		var commits []source.Committed
		var states [][]rdf.Quad
		var held []rdf.Quad
		for range 8 {
			next := bulky(4)
			commits, states, held = append(commits, commit(s, s.Nodes[0], "", next, held)), append(states, next), next
			s.Script.Sleep(20 * time.Second)
		}
		expectState(s, commits[0].ID.String(), states[0])
		commit(s, s.Nodes[1], "", bulky(15), nil)
		s.Script.Sleep(collection)
		s.Expect(s.Nodes[2].DiskUse() < limit*8/10, "%d bytes are used", s.Nodes[2].DiskUse())
		_ = expectRefusal(s, commits[0].ID.String(), fault.ErrHorizon)
		expectState(s, commits[7].ID.String(), states[7])
	})
}

func TestRecoveryBreaksTheHistory(t *testing.T) {
	tell(t, week, func(s story.Story) {
		quads := story.Quads(30)
		first := commit(s, s.Nodes[0], "", quads, nil)
		commit(s, s.Nodes[0], "", nil, quads[:10])
		s.Settled()
		s.Nodes[1].Crash()
		s.Nodes[2].Crash()
		s.Script.Sleep(5 * time.Second)
		s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := m.Repairer.Recover(ctx, true)
			return err
		}))
		err := expectRefusal(s, first.ID.String(), fault.ErrHorizon)
		s.Expect(strings.Contains(err.Error(), "recover"), "the cause is not named in: %v", err)
		last := commit(s, s.Nodes[0], "", quads, nil)
		found, err := stateAsOf(s.Nodes[0], "", (last.ID - 1).String())
		s.Expect(len(found) == 20, "there were %d quads after the recovery: %v", len(found), err)
	})
}
