package balance_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/experiment"
	"github.com/triplemesh/triplemesh/internal/sim/experiment/model"
	"github.com/triplemesh/triplemesh/protocol"
)

var defaultPolicy = balance.Policies[0]

func TestDefaultLevelsSmallSwarms(t *testing.T) {
	for _, c := range []struct{ quads, bucket int }{{120, 10_000}, {120, 2}, {400, 8}, {3000, 10_000}, {3000, 100}} {
		keys := keysOf(c.quads)
		for _, peers := range []int{4, 5, 8, 13, 32} {
			t.Run(fmt.Sprintf("%d quads, bucket %d, %d peers", c.quads, c.bucket, peers), func(t *testing.T) {
				s := loadedSwarm(t, peers, settings(defaultPolicy, 3, c.bucket), keys)
				s.mustBeLevel()
				if stored := 3 * len(keys); s.Moved > uint64(stored)*5/4 {
					t.Errorf("%d entries moved to store %d", s.Moved, stored)
				}
			})
		}
	}
}

func TestEveryPolicyComesToRest(t *testing.T) {
	keys := keysOf(2000)
	for _, policy := range balance.Policies {
		for _, replicas := range []int{1, 3} {
			t.Run(fmt.Sprint(policy, replicas), func(t *testing.T) {
				s := emptySwarm(t, 12, settings(policy, replicas, 25*replicas), keys)
				for burst := range slices.Chunk(s.named(""), 500) {
					s.Insert(burst)
					s.Run(t.Context(), 2*time.Second)
				}
				s.settle()
				zones, leaves := s.Entries(keyspace.CAN), s.Entries(atlasSpaces...)
				if policy == "off" {
					if s.Moved > 0 {
						t.Errorf("%d entries moved", s.Moved)
					}
					return
				}
				if slices.Min(zones) == 0 || experiment.Deviation(leaves) > 0.10 {
					t.Errorf("a peer has no zone, or the leaves are uneven: %v and %v", zones, leaves)
				}
				if most, stated := map[string]float64{"relative": 0.05, "local": 0.5, "overall": 0.5}[policy]; stated && experiment.Deviation(zones) > most {
					t.Errorf("the zones deviate by more than %v: %v", most, zones)
				}
				if policy != "relative" && (policy == "absolute") != (s.BoundMoves == 0) {
					t.Errorf("%d bounds moved, leaving %v", s.BoundMoves, zones)
				}
			})
		}
	}
}

func TestJoiningPeerGetsHalfOfAHeavyZone(t *testing.T) {
	s := loadedSwarm(t, 1, settings("absolute", 1, 10_000), keysOf(900))
	s.Join(1)
	s.settle()
	if loads := s.Entries(keyspace.CAN); math.Abs(loads[0]-loads[1]) > 50 || len(s.Shards(keyspace.CAN)) != 2 {
		t.Errorf("the peers hold %v in %d zones, want about 450 each in two", loads, len(s.Shards(keyspace.CAN)))
	}
}

func TestSharesFollowCapacity(t *testing.T) {
	s := loadedSwarm(t, 8, settings(defaultPolicy, 3, 200), keysOf(3000))
	s.Join(2)
	s.Join(0.25)
	s.settle()
	for _, spaces := range [][]byte{atlasSpaces, {keyspace.CAN}} {
		loads := s.Entries(spaces...)
		loads[8], loads[9] = loads[8]/2, loads[9]/0.25
		if slices.Max(loads) > 1.11*slices.Min(loads) {
			t.Errorf("spaces %s have %v for each unit of capacity", spaces, loads)
		}
	}
}

func TestZonesMergeAsPeersLeaveAndDataGoes(t *testing.T) {
	s := loadedSwarm(t, 16, settings(defaultPolicy, 3, 10_000), keysOf(3000))
	before := len(s.Shards(keyspace.CAN))
	for _, p := range s.Peers[3:] {
		s.Lose(p)
		s.settle()
		s.mustBeLevel()
	}
	if after := len(s.Shards(keyspace.CAN)); before < 6 || after != 1 {
		t.Errorf("16 peers had %d zones and 3 have %d, want one", before, after)
	}

	s = loadedSwarm(t, 8, settings(defaultPolicy, 3, 20), keysOf(1000))
	s.Delete(func(int32) bool { return true })
	s.settle()
	if zones, leaves := len(s.Shards(keyspace.CAN)), len(s.Shards(atlasSpaces...)); zones != 1 || leaves != 28 {
		t.Errorf("an emptied swarm has %d zones and %d leaves, want only the first ones", zones, leaves)
	}
}

func TestLevellingWaitsForGrowthToEnd(t *testing.T) {
	keys := keysOf(6000)
	for peers, waits := range map[int]bool{8: true, 16: false} {
		s := emptySwarm(t, peers, settings(defaultPolicy, 3, 10_000), keys)
		for burst := range slices.Chunk(s.named("C"), 1000) {
			s.Insert(burst)
			s.Run(t.Context(), time.Second)
		}
		// Three of 16 peers carry over five times the mean, which is far out of line.
		if waits != (s.Moved == 0) {
			t.Errorf("with %d peers, %d entries moved during the load", peers, s.Moved)
		}
		if waits && len(s.unsettled()) == 0 {
			t.Error("the swarm counts as settled while levelling waits")
		}
		s.settle()
		s.mustBeLevel()
		if reasons := s.unsettled(); len(reasons) > 0 {
			t.Errorf("the swarm is at rest, but: %v", reasons)
		}
	}
}

// TestLargeSwarmRestsSoonWithFewZones has the bursts come at once, and then as far apart as the heartbeats are.
func TestLargeSwarmRestsSoonWithFewZones(t *testing.T) {
	const peers, bursts = 80, 10
	keys, interval := keysOf(30_000), member.HeartbeatInterval(peers)
	for _, pause := range []time.Duration{time.Second, interval} {
		s := modelled{model.New(model.Config{Peers: peers, Settings: settings(defaultPolicy, 1, 500), Keys: keys, Seed: 1}), t, keys}
		points := s.named("C")
		for burst := range slices.Chunk(points, len(points)/bursts) {
			s.Run(t.Context(), pause)
			s.Insert(burst)
		}
		took, _ := s.Settle(t.Context(), time.Hour)
		zones, deviation := len(s.Shards(keyspace.CAN)), experiment.Deviation(s.Entries(keyspace.CAN))
		if took > 3*interval || zones > 3*peers || deviation > 0.05 || s.Moved > uint64(len(points)) {
			t.Errorf("bursts %v apart: at rest after %v, with %d zones, a deviation of %.3f and %d moves", pause, took, zones, deviation, s.Moved)
		}
	}
}

func TestLoadsAreAskedForOnlyWhileThereIsLevellingToDo(t *testing.T) {
	for _, policy := range balance.Policies[:len(balance.Policies)-1] {
		s := loadedSwarm(t, 40, settings(policy, 1, 50), keysOf(3000))
		asked := func() (total int) {
			for _, p := range s.Peers {
				total += p.Asked
			}
			return total
		}
		before := asked()
		s.Run(t.Context(), time.Minute)
		if before == 0 || asked() != before {
			t.Errorf("under %s, loads were asked for %d times while levelling and %d times at rest", policy, before, asked()-before)
		}
	}
}

func (s modelled) unsettled() (reasons []string) {
	loads := map[string]*protocol.Load{}
	for _, p := range s.Peers {
		loads[p.Self().Peer] = p.Balancer.Load()
	}
	for _, p := range s.Peers {
		reasons = append(reasons, p.Balancer.Unsettled(s.t.Context(), loads)...)
	}
	return reasons
}
