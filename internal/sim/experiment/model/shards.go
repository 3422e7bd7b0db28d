package model

import (
	"cmp"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// stored is a live shard and its keys, which all its holders share.
type stored struct {
	shard *protocol.Shard
	keys  []int32
	// reads is by holder.
	reads []uint64
}

func byID(st *stored, id uint64) int { return cmp.Compare(st.shard.Id, id) }

func (s *Swarm) install(st *stored) {
	s.live[st.shard.Id], st.reads = st, make([]uint64, len(st.shard.Holders))
	s.maps[shard.Space(st.shard)].Learn(st.shard)
	for _, h := range st.shard.Holders {
		p := s.byName[h.Peer]
		at, _ := slices.BinarySearchFunc(p.held, st.shard.Id, byID)
		p.held = slices.Insert(p.held, at, st)
		p.reshaped()
	}
}

func (s *Swarm) uninstall(st *stored) {
	delete(s.live, st.shard.Id)
	delete(s.predecessors, st.shard.Id)
	for _, h := range st.shard.Holders {
		p := s.byName[h.Peer]
		at, _ := slices.BinarySearchFunc(p.held, st.shard.Id, byID)
		p.held = slices.Delete(p.held, at, at+1)
		p.reshaped()
	}
}

// At returns the live shard that holds a key.
func (s *Swarm) At(key []byte) *protocol.Shard { return s.maps[key[0]].At(key) }

// Insert stores keys that are not yet stored.
func (s *Swarm) Insert(keys []int32) {
	for _, k := range keys {
		st := s.live[s.At(s.config.Keys[k]).Id]
		st.keys = append(st.keys, k)
		for _, h := range st.shard.Holders {
			s.byName[h.Peer].wake()
		}
	}
}

// Delete removes the keys that pass a test.
func (s *Swarm) Delete(doomed func(key int32) bool) {
	for _, st := range s.live {
		st.keys = slices.DeleteFunc(st.keys, doomed)
	}
}

// Read counts reads of a key by a peer, which serves them itself if it can, as a node does.
func (s *Swarm) Read(from *Peer, key int32, times uint64) {
	st := s.live[s.At(s.config.Keys[key]).Id]
	holder := shard.HolderIndex(st.shard, from.self)
	if holder < 0 {
		holder = int((st.shard.Id>>1 + uint64(from.index)) % uint64(len(st.reads)))
	}
	st.reads[holder] += times
}

// Shards returns the live shards of some spaces, in order.
func (s *Swarm) Shards(spaces ...byte) []shard.Holding {
	var sets []region.Set
	for _, space := range spaces {
		sets = append(sets, region.Set{Spans: region.Spans{region.Prefix([]byte{space})}})
	}
	return s.survey(sets)
}

func (s *Swarm) survey(sets []region.Set) []shard.Holding {
	var holdings []shard.Holding
	for _, set := range sets {
		cover, _ := s.maps[set.Space()].Cover(set) // these maps have no gaps
		for _, found := range cover {
			holdings = append(holdings, shard.Holding{Shard: found, Entries: uint64(len(s.live[found.Id].keys))})
		}
	}
	return holdings
}

func regionsOf(shards []*protocol.Shard) []*protocol.Region {
	regions := make([]*protocol.Region, len(shards))
	for i, s := range shards {
		regions[i] = s.Region
	}
	return regions
}

// succeed replaces shards, on the conditions that the shard layer sets.
func (s *Swarm) succeed(proposer *Peer, old, proposed []*protocol.Shard) error {
	if slices.ContainsFunc(old, func(o *protocol.Shard) bool { return s.live[o.Id] == nil }) {
		return shard.ErrOvertaken
	}
	if s.FailBounds && len(old) > 1 && len(proposed) > 1 {
		return shard.ErrOvertaken
	}
	var successors []*protocol.Shard
	for _, p := range proposed {
		successors = append(successors, &protocol.Shard{
			Id: s.runtime.Random() | 1, Generation: shard.NextGeneration(old), Region: p.Region, Holders: p.Holders, Place: p.Place,
		})
	}
	malformed := func(s *protocol.Shard) bool { return !shard.Valid(s) }
	if slices.ContainsFunc(successors, malformed) || !region.SameKeys(regionsOf(old), regionsOf(successors)) {
		return errors.New("the successors are malformed, or cover other keys than the shards they replace")
	}
	heirs := s.inherit(old, successors)
	for _, o := range old {
		s.uninstall(s.live[o.Id])
	}
	for _, heir := range heirs {
		s.install(heir)
	}
	s.Successions++
	if len(old) > 1 && len(successors) > 1 {
		s.BoundMoves++
	}
	if s.config.Routing {
		proposer.learn(successors...)
		for _, party := range slices.Concat(old, successors) {
			for _, h := range party.Holders {
				s.byName[h.Peer].learn(successors...)
			}
		}
		for _, successor := range successors {
			s.predecessors[successor.Id] = old
		}
	}
	return nil
}

// inherit deals the keys of some shards out to their successors, and counts those that move.
func (s *Swarm) inherit(old, successors []*protocol.Shard) []*stored {
	heirs := make([]*stored, len(successors))
	for i, successor := range successors {
		heirs[i] = &stored{shard: successor}
	}
	find := finder(successors)
	for _, o := range old {
		counts := make([]uint64, len(heirs))
		for _, k := range s.live[o.Id].keys {
			i := find(s.config.Keys[k])
			heirs[i].keys = append(heirs[i].keys, k)
			counts[i]++
		}
		for i, successor := range successors {
			for _, h := range successor.Holders {
				if shard.HolderIndex(o, h) < 0 {
					s.Moved += counts[i]
				}
			}
		}
	}
	return heirs
}

// finder returns a function that says which of a succession's successors holds a key.
func finder(successors []*protocol.Shard) func(key []byte) int {
	if len(successors) == 1 {
		return func([]byte) int { return 0 }
	}
	if shard.Space(successors[0]) != keyspace.CAN {
		last := 0
		return func(key []byte) int {
			for !region.SpanOf(successors[last].Region).Contains(key) {
				last = (last + 1) % len(successors)
			}
			return last
		}
	}
	// The cuts that all the zones share need no testing.
	shared := 0
	for first := successors[0].Region.Cuts; !slices.ContainsFunc(successors, func(z *protocol.Shard) bool {
		return z.Region.Cuts[shared].Upper != first[shared].Upper
	}); {
		shared++
	}
	zones := can.New(can.Config{})
	for i, z := range successors {
		zones.Learn(&protocol.Shard{Id: uint64(i), Generation: 1, Region: &protocol.Region{Cuts: z.Region.Cuts[shared:]}})
	}
	return func(key []byte) int { return int(zones.At(key).Id) }
}
