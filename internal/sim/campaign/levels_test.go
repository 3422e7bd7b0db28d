package campaign

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

var firstRelease = level.Range{Lowest: level.First, Highest: level.First}

func restartSpeaking(n *world.Node, speaks level.Range) {
	n.Crash()
	n.Speaks = speaks
	n.Start()
}

// TestLevelsRiseAmidFaults upgrades a swarm from level 1 to level 3, a node at a time, under the campaign's writes, reads and faults.
func TestLevelsRiseAmidFaults(t *testing.T) {
	amidFaults := 0
	for seed := *firstSeed; seed < *firstSeed+(*seeds+3)/4; seed++ {
		c := newCampaign(seed)
		err := c.Run(func() error {
			rose, err := c.upgradeAmidFaults(level.Range{Lowest: level.First, Highest: 3})
			if rose {
				amidFaults++
			}
			return err
		})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
	if amidFaults == 0 {
		t.Error("no level rose before the faults had ended")
	}
}

func (c *campaign) upgradeAmidFaults(final level.Range) (roseAmidFaults bool, err error) {
	c.Speaks, c.history.FromLevelOne = firstRelease, true
	for range pick(c, []int{3, 4, 5}) {
		c.Add()
	}
	if err := c.Settle(settleTime); err != nil {
		return false, err
	}
	// Newcomers run the last program, since one that is too old would be refused for good.
	c.Speaks = final
	c.repeat(400*time.Millisecond, func() error { return c.write(pick(c, c.Nodes)) })
	c.repeat(250*time.Millisecond, c.read)
	c.transact()
	c.repeat(50*time.Millisecond, c.checkLevels)
	c.Faults = world.Faults{Loss: 0.03, Repeat: 0.05, Delay: 0.01, HintLoss: 0.2}
	c.repeat(2500*time.Millisecond, c.fault)
	c.repeat(time.Second, c.meddle)
	c.repeat(time.Second, func() error {
		if n := pick(c, c.Nodes); n.Speaks.Highest < final.Highest {
			restartSpeaking(n, level.Range{Lowest: level.First, Highest: n.Speaks.Highest + 1})
		}
		return nil
	})
	c.Script.Sleep(2 * faultTime)
	roseAmidFaults = slices.ContainsFunc(c.Nodes, func(n *world.Node) bool { return n.Level() > level.First })

	c.stopped, c.Faults = true, world.Faults{}
	behind := func(n *world.Node) bool { return n.Level() < final.Highest }
	for c.busy > 0 || len(c.Up()) < len(c.Nodes) || slices.ContainsFunc(c.Nodes, behind) {
		c.Heal()
		for _, n := range c.Nodes {
			if n.Speaks != final || n.Process == nil {
				restartSpeaking(n, final)
			}
		}
		if c.Elapsed() > settleTime {
			return false, errors.New("the level has not risen, or an operation never ended")
		}
		c.Script.Sleep(time.Second)
	}
	c.Script.Sleep(13 * time.Second) // for the messages that were held back
	if err := c.Settle(settleTime); err != nil {
		return false, err
	}
	return roseAmidFaults, errors.Join(c.finalCheck(), c.checkCondemnations())
}

// checkLevels fails if any node is at a level that a storage member, up or down, does not speak.
func (c *campaign) checkLevels() error {
	for _, n := range c.Nodes {
		for _, holder := range c.Nodes {
			if n.Level() > holder.Speaks.Highest {
				return fmt.Errorf("%s is at level %d, and %s speaks %v", n.Name, n.Level(), holder.Name, holder.Speaks)
			}
		}
	}
	return nil
}

// tellOfFirstRelease runs a script on a swarm of three at level 1.
func tellOfFirstRelease(t *testing.T, script func(story.Story)) {
	s := story.Story{World: world.New(1, member.Settings{Replicas: 3, Bucket: 24, Balance: "relative", RepairAfter: story.RepairAfter})}
	s.Speaks = firstRelease
	err := s.Run(func() error {
		for range 3 {
			s.Add()
		}
		s.Settled()
		script(s)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

// expectLevel gives the level time to rise.
func expectLevel(s story.Story, want level.Level, nodes ...*world.Node) {
	s.Script.Sleep(30 * time.Second)
	for _, n := range nodes {
		s.Expect(n.Level() == want, "%s is at level %d, want %d", n.Name, n.Level(), want)
	}
}

func TestTheLevelWaitsForAStorageMemberThatIsDown(t *testing.T) {
	tellOfFirstRelease(t, func(s story.Story) {
		a, b, old := s.Nodes[0], s.Nodes[1], s.Nodes[2]
		old.Crash()
		restartSpeaking(a, level.Spoken)
		restartSpeaking(b, level.Spoken)
		expectLevel(s, 1, a, b)
		restartSpeaking(old, level.Spoken)
		expectLevel(s, level.Spoken.Highest, s.Nodes...)
	})
}

func TestTheLevelRisesOnlyWithAMajority(t *testing.T) {
	tellOfFirstRelease(t, func(s story.Story) {
		for _, n := range s.Nodes {
			restartSpeaking(n, level.Spoken)
		}
		s.Script.Sleep(time.Second)
		s.Partition(s.Nodes[0])
		expectLevel(s, level.Spoken.Highest, s.Nodes[1:]...)
		expectLevel(s, 1, s.Nodes[0])
		s.Heal()
		expectLevel(s, level.Spoken.Highest, s.Nodes[0])
	})
}

func TestAnOldClientHoldsTheLevelOnlyWhileItIsUpAndIsServedLater(t *testing.T) {
	tellOfFirstRelease(t, func(s story.Story) {
		holders, client := slices.Clone(s.Nodes), s.Add()
		client.Role = member.Client
		for _, n := range holders {
			restartSpeaking(n, level.Spoken)
		}
		expectLevel(s, 1, holders...)
		client.Crash()
		expectLevel(s, level.Spoken.Highest, holders...)

		client.Start()
		s.Script.Sleep(time.Second)
		quads := story.Quads(30)
		s.Change(client, quads, nil)
		s.ExpectContents(client, quads)
	})
}

func TestCallsKeepToTheLevelsOfAMixedSwarm(t *testing.T) {
	tellOfFirstRelease(t, func(s story.Story) {
		caller, limited, old := s.Nodes[0], s.Nodes[1], s.Nodes[2]
		limited.DiskLimit = 1 << 20
		restartSpeaking(caller, level.Spoken)
		restartSpeaking(limited, level.Spoken)
		s.Settled()
		var listed *protocol.Request
		s.Intercept = func(_, to *world.Node, req *protocol.Request) error {
			if to == limited && req.GetReserve() != nil {
				listed = req
			}
			return nil
		}
		s.Change(caller, story.Quads(30), nil)
		s.Expect(slices.Equal(listed.GetNeeds(), []string{"room-reservations"}), "the call for room is %v", listed)

		s.Must(old.Do(func(ctx context.Context, m *swarm.Member) error {
			if refusal := m.Handle(ctx, listed).GetError(); !strings.Contains(refusal, "room-reservations") {
				return fmt.Errorf("a member that lacks the feature answers %q", refusal)
			}
			return nil
		}))
	})
}
