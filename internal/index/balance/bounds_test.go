package balance_test

import (
	"bytes"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/protocol"
)

func offerOf(cut *protocol.Cut, bound []byte) *protocol.Route {
	path := []*protocol.ZoneCut{{Dimension: cut.Dimension, Bound: cut.Bound, Upper: cut.Upper}}
	return &protocol.Route{Op: &protocol.Route_Offer{Offer: &protocol.BoundOffer{Path: path, Bound: bound}}}
}

func (s modelled) firstCut() *protocol.Cut { return s.Shards(keyspace.CAN)[0].Shard.Region.Cuts[0] }

// offer hands the first peer some values for a bound, and has it make a pass.
func (s modelled) offer(cut *protocol.Cut, bounds ...[]byte) {
	s.t.Helper()
	for _, bound := range bounds {
		if cause := s.Peers[0].Balancer.Serve(offerOf(cut, bound)).Error; cause != "" {
			s.t.Fatal(cause)
		}
	}
	s.Peers[0].Balancer.Pass(s.t.Context())
}

func TestLowestWaitingOfferWins(t *testing.T) {
	s := loadedSwarm(t, 1, settings("off", 1, 10), keysOf(400))
	keys, old := s.named("C"), s.firstCut()
	lowest := s.keys[keys[150]]
	s.offer(old, s.keys[keys[250]], lowest, s.keys[keys[170]])
	for _, zone := range s.Shards(keyspace.CAN) {
		if got := zone.Shard.Region.Cuts[0].Bound; !bytes.Equal(got, lowest) {
			t.Fatalf("a zone has bound %q, want %q", got, lowest)
		}
	}
	s.settle()
	s.offer(old, s.keys[keys[140]])
	if s.BoundMoves != 1 {
		t.Errorf("%d bounds moved, want one: the last offer was for a bound that had moved already", s.BoundMoves)
	}
}

func TestBoundMovesOverManyZonesUpToTheLimit(t *testing.T) {
	for quads, moves := range map[int]int{800: 1, 4000: 0} {
		s := loadedSwarm(t, 1, settings("off", 1, 2), keysOf(quads))
		zones := len(s.Shards(keyspace.CAN))
		s.offer(s.firstCut(), s.keys[s.named("C")[quads/2-5]])
		if s.BoundMoves != moves || zones <= 16 {
			t.Errorf("%d bounds over %d zones moved, want %d", s.BoundMoves, zones, moves)
		}
	}
}

func TestDefaultMovesBoundsAfterASkewedBurst(t *testing.T) {
	keys := keysOf(6000)
	for _, replicas := range []int{1, 3} {
		for _, peers := range []int{4, 5, 6, 7, 8, 12} {
			s := emptySwarm(t, peers, settings(defaultPolicy, replicas, 10_000), keys)
			points := s.named("C")
			// Each burst lies beyond all the keys before it.
			for _, burst := range [][]int32{points[:4000], points[4000:5000], points[5000:]} {
				s.Insert(burst)
				s.settle()
				s.mustBeLevel()
			}
			if s.BoundMoves == 0 {
				t.Errorf("no bound moved among %d peers with %d replicas", peers, replicas)
			}
		}
	}
}

func TestLoadGoesAnotherWayWhenOffersComeToNothing(t *testing.T) {
	s := emptySwarm(t, 5, settings(defaultPolicy, 1, 10_000), keysOf(6000))
	s.FailBounds = true
	points := s.named("C")
	for _, burst := range [][]int32{points[:4000], points[4000:5000], points[5000:]} {
		s.Insert(burst)
		s.settle()
		s.mustBeLevel()
	}
	if s.Offers == 0 || s.BoundMoves > 0 {
		t.Errorf("%d offers were made, and %d bounds moved", s.Offers, s.BoundMoves)
	}
}

func TestOffersAreCheckedAndBounded(t *testing.T) {
	b := emptySwarm(t, 1, settings("off", 1, 2), nil).Peers[0].Balancer
	if b.Serve(offerOf(&protocol.Cut{}, nil)).Error == "" {
		t.Error("an offer without a bound was taken")
	}
	taken := 0
	for i := range byte(40) {
		if b.Serve(offerOf(&protocol.Cut{Bound: []byte{'C', i}}, []byte("Cx"))).Error == "" {
			taken++
		}
	}
	if made, _ := b.Pass(t.Context()); taken != 16 || made != 0 {
		t.Errorf("%d offers for unknown bounds were taken and %d made, want 16 and none", taken, made)
	}
}
