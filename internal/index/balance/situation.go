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

// choices is how many peers are compared for a shard that is no leaf of Atlas. Each shard looks at others,
// so that nodes acting on the same gossip do not all pick the same peer.
const choices = 8

// situation is what one pass knows.
type situation struct {
	*Balancer
	now      time.Time
	settings member.Settings
	// lags says that a peer has a later charter, so the settings may have changed.
	lags bool
	// acting is true in a Pass, and false where a plan is only reported or made for a large write.
	acting bool
	// levelTwo is Config.AtLevelTwo, and sited says that sites count, and that some storage member has one.
	levelTwo, sited bool
	self            *protocol.Holder
	holdings        []shard.Holding
	members         []member.Member
	// peers are the living storage members, and me this node's place among them, or -1.
	peers []*member.Member
	me    int
	// absent counts the storage members that are down but not yet given up.
	absent int
	// loads and shares are by place. A share is relative to the others, as a capacity is.
	loads  []*protocol.Load
	shares []float64
	// scales are by index. Those from counted on are nil until they are needed.
	scales    []*scale
	pressures []*pressure
	offers    []*protocol.BoundOffer
	// sampled says that the plan has needed samples.
	sampled bool
}

// survey takes in the members. Fresh loads, where given, replace gossiped ones.
func (b *Balancer) survey(acting bool, fresh map[string]*protocol.Load) *situation {
	var edition uint64
	if b.Edition != nil {
		edition = b.Edition()
	}
	s := &situation{
		Balancer: b, now: b.Runtime.Now(), self: b.Shards.Self(), holdings: b.Shards.Holdings(), members: b.Roster.Members(), me: -1,
		settings: b.Settings(), acting: acting, levelTwo: b.AtLevelTwo(), scales: make([]*scale, len(spacesOf)),
	}
	s.peers = make([]*member.Member, 0, len(s.members))
	s.loads = make([]*protocol.Load, 0, len(s.members))
	for i := range s.members {
		m := &s.members[i]
		if m.Role != member.Storage {
			continue
		}
		s.sited = s.sited || s.levelTwo && m.Site != ""
		if !m.Alive {
			s.absent += rank(m.Silent <= s.settings.RepairAfter)
			continue
		}
		load := m.Load
		if m.Peer == s.self.Peer {
			s.me, load = len(s.peers), b.Load()
		} else if fresher := fresh[m.Peer]; fresher != nil {
			load = fresher
		}
		s.lags = s.lags || load.GetEdition() > edition
		s.peers, s.loads = append(s.peers, m), append(s.loads, load)
	}
	if fresh == nil {
		s.applyNews()
	}
	s.shares = s.capacities()
	s.scale(atlas)
	s.scale(zones)
	s.findPressures()
	return s
}

// levels reports whether this node takes part in levelling.
func (s *situation) levels() bool {
	return s.settings.Balance != off && s.me >= 0 && len(s.peers) > s.settings.Replicas
}

func (s *situation) scale(i index) *scale {
	if s.scales[i] == nil {
		sc := &scale{index: i, pans: make([]pan, len(s.peers))}
		for place, m := range s.peers {
			sc.pans[place] = pan{size: i.sizeIn(s.loads[place]), capacity: s.shares[place], closed: m.Full}
		}
		sc.calibrate(s.settings)
		if s.acting {
			s.closeToDecliners(sc)
		}
		s.scales[i] = sc
	}
	return s.scales[i]
}

func (s *situation) scaleOf(of *protocol.Shard) *scale { return s.scale(indexOf(of)) }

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

func (s *situation) isAbsent(h *protocol.Holder) bool { return !s.serving(h) }

func (s *situation) isFull(h *protocol.Holder) bool {
	m := s.member(h.Peer)
	return m != nil && m.Full
}

// allServe reports whether each of a shard's holders serves, as a storage member.
func (s *situation) allServe(of *protocol.Shard) bool {
	return !slices.ContainsFunc(of.Holders, func(h *protocol.Holder) bool { return !s.serving(h) || s.place(h.Peer) < 0 })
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

// roomy leaves out the peers that are full.
func (s *situation) roomy(places []int) []int {
	return slices.DeleteFunc(places, func(place int) bool { return s.peers[place].Full })
}

// bestFor returns the peers with room that do best in one position among some holders, which may be just past their end.
func (s *situation) bestFor(holders []*protocol.Holder, position int) []int {
	return s.leastCrowding(holders, position, s.roomy(s.candidates(holders)))
}

// choose returns which of some places should next hold a shard, or -1 if there are none.
func (s *situation) choose(of *protocol.Shard, places []int) int {
	if len(places) == 0 {
		return -1
	}
	sc := s.scaleOf(of)
	if !atlas.has(of) {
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
	return withHolders(of, s.arranged(s.withPeerAt(of.Holders, shard.HolderIndex(of, s.self), place)))
}

// move hands this node's copy to a peer.
func (s *situation) move(h shard.Holding, to int, why string) change {
	return s.moveFrom(h, shard.HolderIndex(h.Shard, s.self), to, why)
}

// moveFrom hands the copy of the holder in some position to a peer, which copies it first.
func (s *situation) moveFrom(h shard.Holding, position, to int, why string) change {
	c := replacement(why, []shard.Holding{h}, withHolders(h.Shard, s.arranged(s.withPeerAt(h.Shard.Holders, position, to))))
	c.ahead = []copyAhead{{s.holder(to), &protocol.Stage{Shard: h.Shard, Entries: h.Entries}}}
	return c
}
