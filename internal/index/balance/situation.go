package balance

import (
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// choices is how many peers are compared for a zone. Each zone looks at others,
// so that nodes acting on the same gossip do not all pick the same peer.
const choices = 8

// situation is what one pass knows.
type situation struct {
	*Balancer
	now      time.Time
	self     *protocol.Holder
	holdings []shard.Holding
	members  []member.Member
	// peers are the living storage members, and me this node's place among them, or -1.
	peers []*member.Member
	me    int
	// absent counts the storage members that are down but not yet given up.
	absent    int
	scales    [indexes]*scale
	pressures []*pressure
	offers    []*protocol.BoundOffer
}

// survey takes in the members. Fresh loads, where given, replace gossiped ones.
func (b *Balancer) survey(fresh map[string]*protocol.Load) *situation {
	s := &situation{
		Balancer: b, now: b.Runtime.Now(), self: b.Shards.Self(), holdings: b.Shards.Holdings(), members: b.Roster.Members(), me: -1,
	}
	s.peers = make([]*member.Member, 0, len(s.members))
	loads := make([]*protocol.Load, 0, len(s.members))
	for i := range s.members {
		m := &s.members[i]
		if m.Role != member.Storage {
			continue
		}
		if !m.Alive {
			s.absent += rank(m.Silent <= b.Settings.RepairAfter)
			continue
		}
		load := m.Load
		if m.Peer == s.self.Peer {
			s.me, load = len(s.peers), b.Load()
		} else if fresher := fresh[m.Peer]; fresher != nil {
			load = fresher
		}
		s.peers, loads = append(s.peers, m), append(loads, load)
	}
	for i := range indexes {
		s.scales[i] = newScale(i, s.peers, loads)
	}
	if fresh == nil {
		b.news.apply(s)
	}
	for _, sc := range s.scales {
		sc.calibrate(b.Settings)
	}
	s.findPressures(loads)
	return s
}

// levels reports whether this node takes part in levelling.
func (s *situation) levels() bool {
	return s.Settings.Balance != off && s.me >= 0 && len(s.peers) > s.Settings.Replicas
}

func (s *situation) scaleOf(of *protocol.Shard) *scale {
	if zones.has(of) {
		return s.scales[zones]
	}
	return s.scales[atlas]
}

// member returns nil for a stranger.
func (s *situation) member(peer string) *member.Member {
	i, found := slices.BinarySearchFunc(s.members, peer, func(m member.Member, peer string) int { return strings.Compare(m.Peer, peer) })
	if !found {
		return nil
	}
	return &s.members[i]
}

// place returns a peer's place among the living storage members, or -1.
func (s *situation) place(peer string) int {
	i, found := slices.BinarySearchFunc(s.peers, peer, func(m *member.Member, peer string) int { return strings.Compare(m.Peer, peer) })
	if !found {
		return -1
	}
	return i
}

// serving reports whether a holder is alive, with the store that it had.
func (s *situation) serving(h *protocol.Holder) bool {
	m := s.member(h.Peer)
	return m != nil && m.Alive && m.Incarnation == h.Incarnation
}

func (s *situation) isFull(h *protocol.Holder) bool {
	m := s.member(h.Peer)
	return m != nil && m.Full
}

func (s *situation) allServe(of *protocol.Shard) bool {
	return !slices.ContainsFunc(of.Holders, func(h *protocol.Holder) bool { return !s.serving(h) })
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

func holds(holders []*protocol.Holder, peer string) bool {
	return slices.ContainsFunc(holders, func(h *protocol.Holder) bool { return h.Peer == peer })
}

// candidates returns the places of the peers that are not among some holders.
func (s *situation) candidates(holders []*protocol.Holder) []int {
	places := make([]int, 0, len(s.peers))
	for i, m := range s.peers {
		if !holds(holders, m.Peer) {
			places = append(places, i)
		}
	}
	return places
}

// roomyCandidates leaves out those that are full.
func (s *situation) roomyCandidates(holders []*protocol.Holder) []int {
	return slices.DeleteFunc(s.candidates(holders), func(place int) bool { return s.peers[place].Full })
}

// choose returns which of some places should next hold a shard, or -1 if there are none.
func (s *situation) choose(of *protocol.Shard, places []int) int {
	if len(places) == 0 {
		return -1
	}
	sc := s.scaleOf(of)
	if zones.has(of) {
		return leastOf(places, of.Id, choices, sc.perCapacity)
	}
	names, loads := make([]string, len(places)), make([]float64, len(places))
	for i, place := range places {
		names[i], loads[i] = s.peers[place].Peer, sc.perCapacity(place)
	}
	return places[dht.ChooseHolder(of, names, loads, sc.mean)]
}

// leastOf returns the place of least load among count of them, starting at one that depends on a shard's ID.
func leastOf(places []int, id uint64, count int, load func(place int) float64) int {
	start := int(id >> 1 % uint64(len(places)))
	best := places[start]
	for i := range min(count, len(places)) {
		if place := places[(start+i)%len(places)]; load(place) < load(best) {
			best = place
		}
	}
	return best
}

func (s *situation) holder(place int) *protocol.Holder {
	return &protocol.Holder{Peer: s.peers[place].Peer, Incarnation: s.peers[place].Incarnation}
}

func withHolders(s *protocol.Shard, holders []*protocol.Holder) *protocol.Shard {
	return &protocol.Shard{Region: s.Region, Place: s.Place, Holders: holders}
}

// handedTo returns a shard with a peer in this node's stead.
func (s *situation) handedTo(of *protocol.Shard, place int) *protocol.Shard {
	holders := slices.Clone(of.Holders)
	holders[shard.HolderIndex(of, s.self)] = s.holder(place)
	return withHolders(of, holders)
}

// move hands this node's copy to a peer, which copies it first.
func (s *situation) move(h shard.Holding, to int, why string) change {
	c := replacement(why, []shard.Holding{h}, s.handedTo(h.Shard, to))
	c.ahead = []copyAhead{{s.holder(to), &protocol.Stage{Shard: h.Shard, Entries: h.Entries}}}
	return c
}
