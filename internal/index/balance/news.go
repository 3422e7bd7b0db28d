package balance

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// consulted is how many heavy peers, and how many light ones, are asked for their loads before levelling.
	consulted = 8
	// doubtedRanks is how many of the peers that seem to come before this node, as givers, may have given already.
	doubtedRanks = 32
	// maxConsulted bounds the peers asked at one time.
	maxConsulted = 3 * consulted
	// freshFor is how long an answer is used before the peer is asked again.
	freshFor = time.Second
	// declinedFor is how long a peer that has declined a shard is offered no other of the index.
	declinedFor = 2 * time.Second
)

// gossipDelay is about how long a member's load takes to become known, since heartbeats slow as the swarm grows.
func (s *situation) gossipDelay() time.Duration {
	return max(2*time.Second, member.HeartbeatInterval(len(s.members)))
}

// newsItem is what this node knows of a peer's load ahead of gossip, from asking it and from handing
// it shards. It holds until the gossiped load changes, or has had time to.
type newsItem struct {
	gossiped, load *protocol.Load
	noted, asked   time.Time
	// declined is when the peer last declined a shard of the index.
	declined map[index]time.Time
}

// applyNews puts the news in place of gossiped loads.
func (s *situation) applyNews() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for peer, item := range s.news {
		place := s.place(peer)
		if place < 0 || !s.within(item.noted, 2*s.gossipDelay()) {
			delete(s.news, peer)
			continue
		}
		if gossiped := s.peers[place].Load; gossiped != item.gossiped && !sameSizes(gossiped, item.gossiped) {
			item.gossiped, item.load = gossiped, nil
		}
		if item.load != nil {
			s.loads[place] = item.load
		}
	}
}

// newsOf returns the item to fill in for a peer. It needs the lock.
func (s *situation) newsOf(place int) *newsItem {
	m := s.peers[place]
	if s.news[m.Peer] == nil {
		s.news[m.Peer] = &newsItem{gossiped: m.Load, declined: map[index]time.Time{}}
	}
	s.news[m.Peer].noted = s.Runtime.Now()
	return s.news[m.Peer]
}

// closeToDecliners closes the pans of the peers that have just declined a shard.
func (s *situation) closeToDecliners(sc *scale) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for peer, item := range s.news {
		if place := s.place(peer); place >= 0 && s.within(item.declined[sc.index], declinedFor) {
			sc.pans[place].closed = true
		}
	}
}

// noteOutcome returns a change's done, for the hand-over of a shard to a peer.
func (s *situation) noteOutcome(to int, h shard.Holding) func(error) {
	return func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch item := s.newsOf(to); {
		case err == nil:
			item.load = proto.CloneOf(cmp.Or(item.load, item.gossiped))
			indexOf(h.Shard).addTo(item.load, h.Entries, 1)
		case errors.Is(err, errDeclined):
			item.declined[indexOf(h.Shard)] = s.Runtime.Now()
			s.doubted = append(s.doubted[max(0, len(s.doubted)+1-consulted):], s.peers[to].Peer)
		}
	}
}

// lookCloser asks for the loads that levelling depends on most, if this node may have to give.
//
// The heavy peers may be giving too, and stale word of them falsifies the mean and this node's turn.
// The light ones are to take the load. And one that has declined a shard was heavier than it seemed.
// Each node draws others, so that none is asked by all.
func (s *situation) lookCloser(ctx context.Context, sc *scale) {
	if !s.acting || s.heldWhileGrowing(sc)() || !s.mayGive(sc) {
		return
	}
	var places []int
	for _, peer := range s.doubted {
		if place := s.place(peer); place >= 0 {
			places = append(places, place)
		}
	}
	s.doubted = nil
	heavy, light := s.candidates(nil), s.candidates(nil)
	heavy = slices.DeleteFunc(heavy, func(place int) bool {
		return place == s.me || sc.perCapacity(place) < sc.perCapacity(s.me) && !sc.isFarAbove(place)
	})
	light = slices.DeleteFunc(light, func(place int) bool { return s.room(sc, place) == 0 })
	s.consult(ctx, slices.Concat(places, s.draw(heavy), s.draw(light)))
}

// draw returns as many of some places as are consulted, at random.
func (s *situation) draw(places []int) []int {
	count := min(len(places), consulted)
	for i := range count {
		drawn := i + int(s.Runtime.Random()%uint64(len(places)-i))
		places[i], places[drawn] = places[drawn], places[i]
	}
	return places[:count]
}

func (s *situation) mayGive(sc *scale) bool {
	if sc.index == zones && s.sheds() {
		return s.surplus(sc.mean) > 0
	}
	return s.isAmongGivers(sc, doubtedRanks)
}

// consult asks some peers for their loads, and weighs them anew. For one that does not answer, the gossip stands.
func (s *situation) consult(ctx context.Context, places []int) {
	if !s.acting {
		return
	}
	var due []int
	s.mu.Lock()
	for _, place := range places {
		if len(due) == maxConsulted {
			break
		}
		if item := s.news[s.peers[place].Peer]; place != s.me && (item == nil || !s.within(item.asked, freshFor)) {
			due, s.newsOf(place).asked = append(due, place), s.now
		}
	}
	s.mu.Unlock()

	loads, query := make([]*protocol.Load, len(due)), &protocol.Route{Op: &protocol.Route_Load{Load: &protocol.LoadQuery{}}}
	run.Each(s.Runtime, len(due), maxConsulted, func(i int) {
		resp, _ := s.call(ctx, s.peers[due[i]].Peer, query)
		loads[i] = resp.GetLoad()
	})
	s.mu.Lock()
	for i, place := range due {
		if loads[i] != nil {
			s.newsOf(place).load, s.loads[place] = loads[i], loads[i]
		}
	}
	s.mu.Unlock()
	for _, sc := range s.scales {
		if sc == nil {
			continue
		}
		for _, place := range due {
			sc.pans[place].size = sc.index.sizeIn(s.loads[place])
		}
		sc.calibrate(s.settings)
	}
}
