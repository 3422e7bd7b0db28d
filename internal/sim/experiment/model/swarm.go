// Package model is a swarm without disks or a network, light enough for a
// thousand peers. Each peer runs the real balancer and CAN router. The shard
// layer under them is replaced: a succession is checked and then happens at once.
package model

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// Config describes a swarm at its founding.
type Config struct {
	Peers    int
	Settings member.Settings
	Seed     uint64
	// Keys are all the keys that may be stored, in order. A key is named by its index.
	Keys [][]byte
	// Tries are the swarm's spaces besides the CAN.
	Tries []pht.Space
	// Routing gives the peers neighbour tables.
	Routing bool
}

// Swarm is not safe for concurrent use.
type Swarm struct {
	Peers []*Peer
	// Moved counts the entries that went to a peer that lacked them, other than by Insert.
	Moved uint64
	// Successions counts all changes, and BoundMoves those of a bound.
	Successions, BoundMoves int
	// Offers counts those of a bound that one peer has sent another. With FailBounds, no move of a bound is decided.
	Offers     int
	FailBounds bool

	config  Config
	runtime *Serial
	members []member.Member
	byName  map[string]*Peer
	maps    map[byte]shard.Map
	live    map[uint64]*stored
	// predecessors is kept only for routing.
	predecessors map[uint64][]*protocol.Shard
}

// New returns a swarm whose first peer holds all the shards, which are empty.
func New(c Config) *Swarm {
	s := &Swarm{
		config: c, runtime: NewSerial(c.Seed), byName: map[string]*Peer{}, live: map[uint64]*stored{},
		maps: map[byte]shard.Map{keyspace.CAN: can.New(can.Config{})}, predecessors: map[uint64][]*protocol.Shard{},
	}
	for range c.Peers {
		s.Join(1)
	}
	first := []*protocol.Shard{can.Whole()}
	for _, trie := range c.Tries {
		s.maps[trie.Byte], first = dht.NewMap(trie, nil), append(first, trie.Roots()...)
	}
	for _, root := range first {
		root.Id, root.Generation, root.Holders = s.runtime.Random()|1, 1, []*protocol.Holder{s.Peers[0].self}
		s.install(&stored{shard: root})
		s.Peers[0].learn(root)
	}
	return s
}

// Join adds a peer, which the others know of at once.
func (s *Swarm) Join(capacity float64) *Peer {
	p := &Peer{swarm: s, self: &protocol.Holder{Peer: fmt.Sprintf("peer%06d", len(s.Peers)), Incarnation: 1}, index: len(s.Peers)}
	p.Balancer = balance.New(balance.Config{
		Shards: p, Roster: s, Runtime: s.runtime, Logger: slog.New(slog.DiscardHandler),
		Settings: func() member.Settings { return s.config.Settings }, AtLevelTwo: func() bool { return true },
	})
	if s.config.Routing {
		p.Overlay = can.New(can.Config{
			Peer: p.self.Peer, Runtime: s.runtime, Transport: p, Roster: s, Held: p.zones,
			Predecessors: func(id uint64) []*protocol.Shard { return s.predecessors[id] },
		})
	}
	s.Peers, s.byName[p.self.Peer] = append(s.Peers, p), p
	s.members = append(s.members, member.Member{
		Peer: p.self.Peer, Incarnation: 1, Role: member.Storage, Alive: true, Capacity: capacity, Load: &protocol.Load{},
	})
	// The peers' heartbeats are out of step, as they are once a swarm has run for a while.
	p.beatAt = s.runtime.now.Add(-time.Duration(s.runtime.random.Int64N(int64(member.HeartbeatInterval(max(len(s.Peers), s.config.Peers))))))
	return p
}

// Place puts a peer at a site.
func (s *Swarm) Place(p *Peer, site string) { s.members[p.index].Site = site }

// Change gives the swarm other settings.
func (s *Swarm) Change(settings member.Settings) { s.config.Settings = settings }

// Lose stops a peer for good, long enough ago for its shards to be repaired.
func (s *Swarm) Lose(p *Peer) {
	s.members[p.index].Alive, s.members[p.index].Silent = false, s.config.Settings.RepairAfter+1
}

// Members implements member.Roster, with the loads as they were last gossiped.
func (s *Swarm) Members() []member.Member { return s.members }

// Alive implements member.Roster.
func (s *Swarm) Alive(peer string) bool {
	p := s.byName[peer]
	return p != nil && s.members[p.index].Alive
}

func (s *Swarm) living() []*Peer {
	return slices.DeleteFunc(slices.Clone(s.Peers), func(p *Peer) bool { return !s.members[p.index].Alive })
}

// Entries returns what each living peer stores in some spaces.
func (s *Swarm) Entries(spaces ...byte) []float64 {
	var loads []float64
	for _, p := range s.living() {
		entries, _ := p.Load(spaces)
		loads = append(loads, float64(entries))
	}
	return loads
}

// Counts returns how many shards each living peer has in a space.
func (s *Swarm) Counts(space byte) (counts []float64) {
	for _, p := range s.living() {
		_, shards := p.Load([]byte{space})
		counts = append(counts, float64(shards))
	}
	return counts
}

// Serial is a run.Runtime that runs each task to its end as it is started, and in which waiting takes no time.
type Serial struct {
	now    time.Time
	random *rand.Rand
}

// NewSerial returns a Serial whose random numbers follow from the seed.
func NewSerial(seed uint64) *Serial {
	return &Serial{time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), rand.New(rand.NewPCG(seed, 0))}
}

// Now implements run.Runtime.
func (r *Serial) Now() time.Time { return r.now }

// Random implements run.Runtime.
func (r *Serial) Random() uint64 { return r.random.Uint64() }

// Go implements run.Runtime.
func (*Serial) Go(task func()) { task() }

// NewBell implements run.Runtime.
func (*Serial) NewBell() run.Bell { return rungBell{} }

type rungBell struct{}

func (rungBell) Ring() {}

func (rungBell) Wait(ctx context.Context, _ time.Duration) error { return ctx.Err() }
