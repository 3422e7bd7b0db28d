package balance

import (
	"slices"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// situation is what one pass knows.
type situation struct {
	*Balancer
	self     *protocol.Holder
	holdings []shard.Holding
	members  map[string]member.Member
	// peers are the living storage members, and me this node's place among them, or -1.
	peers    []member.Member
	me       int
	dht, can *scale
}

// scale weighs the peers in one index. A shard weighs its entries plus one, so
// that empty shards spread too. Planned changes are added as they are planned.
type scale struct {
	spaces  []byte
	weights []float64
	// mean is the weight due to each unit of capacity.
	mean float64
}

// survey takes in the members. Fresh loads, where given, replace gossiped ones.
func (b *Balancer) survey(fresh map[string]*protocol.Load) *situation {
	s := &situation{
		Balancer: b, self: b.Shards.Self(), holdings: b.Shards.Holdings(), members: map[string]member.Member{}, me: -1,
		dht: &scale{spaces: dhtSpaces}, can: &scale{spaces: canSpaces},
	}
	var capacity float64
	for _, m := range b.Roster.Members() {
		if s.members[m.Peer] = m; !m.Alive || m.Role != member.Storage {
			continue
		}
		if m.Peer == s.self.Peer {
			s.me, m.Load = len(s.peers), b.Load()
		} else if load := fresh[m.Peer]; load != nil {
			m.Load = load
		}
		s.peers, capacity = append(s.peers, m), capacity+m.Capacity
		s.dht.weights = append(s.dht.weights, float64(m.Load.DhtEntries+uint64(m.Load.DhtShards)))
		s.can.weights = append(s.can.weights, float64(m.Load.CanEntries+uint64(m.Load.CanZones)))
	}
	for _, sc := range []*scale{s.dht, s.can} {
		for _, w := range sc.weights {
			sc.mean += w / capacity
		}
	}
	return s
}

func weight(h shard.Holding) float64 { return float64(h.Entries + 1) }

func isZone(s *protocol.Shard) bool { return shard.Space(s) == quadkey.CAN }

func (s *situation) scaleOf(of *protocol.Shard) *scale {
	if isZone(of) {
		return s.can
	}
	return s.dht
}

// serving reports whether a holder is alive, with the store that it had.
func (s *situation) serving(h *protocol.Holder) bool {
	m := s.members[h.Peer]
	return m.Alive && m.Incarnation == h.Incarnation
}

// canDecide reports whether a majority of a shard's voters serve.
func (s *situation) canDecide(of *protocol.Shard) bool {
	voters, serving := shard.Voters(of), 0
	for _, h := range voters {
		if s.serving(h) {
			serving++
		}
	}
	return 2*serving > len(voters)
}

// stewards reports whether it falls to this node, as the first holder that serves, to look after a shard.
func (s *situation) stewards(of *protocol.Shard) bool {
	return s.canDecide(of) && of.Holders[slices.IndexFunc(of.Holders, s.serving)].Peer == s.self.Peer
}

// choose returns the place of the peer that should next hold a shard, among those
// that are not yet holders, or -1.
func (s *situation) choose(of *protocol.Shard, holders []*protocol.Holder) int {
	sc := s.scaleOf(of)
	var places []int
	var names []string
	var loads []float64
	for i, m := range s.peers {
		if !slices.ContainsFunc(holders, func(h *protocol.Holder) bool { return h.Peer == m.Peer }) {
			places, names, loads = append(places, i), append(names, m.Peer), append(loads, sc.weights[i]/m.Capacity)
		}
	}
	switch {
	case len(places) == 0:
		return -1
	case isZone(of):
		return places[slices.Index(loads, slices.Min(loads))]
	default:
		return places[dht.ChooseHolder(of, names, loads, sc.mean)]
	}
}

func (s *situation) holder(place int) *protocol.Holder {
	return &protocol.Holder{Peer: s.peers[place].Peer, Incarnation: s.peers[place].Incarnation}
}

func withHolders(s *protocol.Shard, holders []*protocol.Holder) *protocol.Shard {
	return &protocol.Shard{Region: s.Region, Place: s.Place, Holders: holders}
}
