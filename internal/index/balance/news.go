package balance

import (
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// gossipDelay is about how long a member's load takes to become known, since heartbeats slow as the swarm grows.
func (s *situation) gossipDelay() time.Duration {
	return max(2*time.Second, time.Duration(len(s.members))*250*time.Millisecond)
}

// news is what this node knows of its peers' loads ahead of gossip, from handing
// them shards. It has at most one item for each peer and index.
type news map[newsKey]*newsItem

type newsKey struct {
	peer  string
	index index
}

// newsItem holds until its time is up or the gossiped load changes.
type newsItem struct {
	gossiped, added [2]int64
	declined        bool
	until           time.Time
}

func (n news) apply(s *situation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, item := range n {
		place := s.place(key.peer)
		if place < 0 || !s.now.Before(item.until) || item.gossiped != s.gossiped(place, key.index) {
			delete(n, key)
			continue
		}
		p := &s.scales[key.index].pans[place]
		p.entries, p.shards, p.closed = p.entries+item.added[0], p.shards+item.added[1], item.declined
	}
}

func (s *situation) gossiped(place int, i index) [2]int64 {
	entries, shards := sizeOf(s.peers[place].Load, i)
	return [2]int64{entries, shards}
}

// noteOutcome returns a change's done, for the hand-over of a shard to a peer.
func (s *situation) noteOutcome(to int, h shard.Holding) func(error) {
	return func(err error) {
		key := newsKey{s.peers[to].Peer, s.scaleOf(h.Shard).index}
		s.mu.Lock()
		defer s.mu.Unlock()
		item := s.news[key]
		if item == nil {
			item = &newsItem{gossiped: s.gossiped(to, key.index)}
			s.news[key] = item
		}
		item.until = s.Runtime.Now().Add(s.gossipDelay())
		switch {
		case err == nil:
			item.added[0], item.added[1] = item.added[0]+int64(h.Entries), item.added[1]+1
		case errors.Is(err, errDeclined):
			item.declined = true
		}
	}
}
