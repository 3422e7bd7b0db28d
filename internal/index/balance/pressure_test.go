package balance_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
)

// readFor runs cycles under a stream of reads, and returns the successions made meanwhile.
func (s modelled) readFor(cycles int, read func()) int {
	before := s.Successions
	for range cycles {
		read()
		s.Run(s.t.Context(), 3*time.Second)
	}
	return s.Successions - before
}

func (s modelled) gauge(of func(queries, subscriptions float64) float64) (loads []float64) {
	for _, p := range s.Peers {
		load := p.Balancer.Load()
		loads = append(loads, of(float64(load.DhtQueries+load.CanQueries), float64(load.Subscriptions)))
	}
	return loads
}

func queries(queries, _ float64) float64 { return queries }

func TestOrdinaryQueriesMoveNothing(t *testing.T) {
	for _, peers := range []int{4, 8, 16} {
		s := loadedSwarm(t, peers, settings(defaultPolicy, 3, 100), keysOf(1500))
		all := s.named("")
		everything := func() {
			for _, key := range all {
				s.Read(s.Peers[0], key, 10)
			}
		}
		oneKey := func() { s.Read(s.Peers[0], all[0], 100_000) }
		for name, read := range map[string]func(){"every key": everything, "one key": oneKey} {
			if changes := s.readFor(30, read); changes > 0 || slices.Max(s.gauge(queries)) < 1000 {
				t.Errorf("reading %s at one of %d peers made %d changes, at rates %v", name, peers, changes, s.gauge(queries))
			}
			s.readFor(150, func() {})
			if slices.Max(s.gauge(queries)) > 0 {
				t.Errorf("an idle swarm reports rates %v", s.gauge(queries))
			}
		}
	}
}

func TestHotNodeIsRelievedAndComesToRest(t *testing.T) {
	s := loadedSwarm(t, 12, settings(defaultPolicy, 1, 100), keysOf(3000))
	// One key from each of six leaves of one peer.
	counts := s.Counts(keyspace.SPO)
	crowded := s.Peers[slices.Index(counts, slices.Max(counts))]
	var hot []int32
	for _, key := range s.named("S") {
		leaf := s.At(s.keys[key])
		if len(hot) < 6 && shard.HolderIndex(leaf, crowded.Self()) >= 0 && (hot == nil || s.At(s.keys[hot[len(hot)-1]]) != leaf) {
			hot = append(hot, key)
		}
	}
	read := func() {
		for _, key := range hot {
			s.Read(s.Peers[1], key, 1500)
		}
	}
	s.readFor(150, read)
	if rates := s.gauge(queries); len(hot) < 4 || slices.Max(rates) > 1100 {
		t.Errorf("%d keys read 500 times a second leave rates %v", len(hot), rates)
	}
	if changes := s.readFor(50, read); changes > 0 {
		t.Errorf("the swarm went on to make %d changes", changes)
	}
	s.readFor(100, func() {})
	s.mustBeLevel()
}

func TestSubscriptionsAreSpreadOffACrowdedNode(t *testing.T) {
	var subscriptions [][]byte
	for i := range 2400 {
		subscriptions = append(subscriptions, fmt.Appendf(nil, "%c?%04d", keyspace.CAN, i))
	}
	// Entries alone are far below this policy's threshold.
	s := emptySwarm(t, 4, settings("absolute", 1, 10_000), keysOf(30_000, subscriptions...))
	s.Insert(s.named("C\x00"))
	s.settle()
	s.Insert(s.named("C?"))
	subscribed := func(_, subscriptions float64) float64 { return subscriptions }
	s.readFor(100, func() {})
	if counts := s.gauge(subscribed); slices.Max(counts) > 1300 || slices.Max(counts) == 0 {
		t.Errorf("the peers keep %v subscriptions", counts)
	}
	if changes := s.readFor(50, func() {}); changes > 0 {
		t.Errorf("the swarm went on to make %d changes", changes)
	}
}
