package model

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// Peer is one member. Its methods implement balance.Shards, and mean what shard.Node's do.
type Peer struct {
	Balancer *balance.Balancer
	// Overlay is nil unless the swarm routes.
	Overlay *can.Overlay
	// Asked counts the times that other peers have asked for its load.
	Asked int

	swarm *Swarm
	self  *protocol.Holder
	index int
	// held is in the order of IDs.
	held []*stored
	// beatAt is when the peer last gossiped its load. passAt and repairAt are when its next pass and its next round of repair are due.
	beatAt, passAt, repairAt time.Time
}

func (p *Peer) learn(shards ...*protocol.Shard) {
	for _, s := range shards {
		if p.Overlay != nil && shard.Space(s) == keyspace.CAN {
			p.Overlay.Learn(s)
		}
	}
}

func (p *Peer) zones() []*protocol.Shard {
	var zones []*protocol.Shard
	for _, st := range p.held {
		if shard.Space(st.shard) == keyspace.CAN {
			zones = append(zones, st.shard)
		}
	}
	return zones
}

// Self names the peer.
func (p *Peer) Self() *protocol.Holder { return p.self }

// Counted is always true.
func (*Peer) Counted() bool { return true }

// Holdings returns the peer's shards.
func (p *Peer) Holdings() []shard.Holding {
	holdings := make([]shard.Holding, len(p.held))
	for i, st := range p.held {
		holdings[i] = shard.Holding{Shard: st.shard, Entries: uint64(len(st.keys)), Reads: st.reads[shard.HolderIndex(st.shard, p.self)]}
	}
	return holdings
}

// Load sums up the peer's shards in some spaces.
func (p *Peer) Load(spaces []byte) (entries uint64, shards uint32) {
	for _, st := range p.held {
		if slices.Contains(spaces, shard.Space(st.shard)) {
			entries, shards = entries+uint64(len(st.keys)), shards+1
		}
	}
	return entries, shards
}

// CountLocal counts the peer's keys in a set.
func (p *Peer) CountLocal(set region.Set) (count uint64, _ error) {
	keys, fence := p.swarm.config.Keys, region.NewFence(set.Cuts)
	for _, span := range set.Spans {
		first, _ := slices.BinarySearchFunc(keys, span.Lo, slices.Compare)
		end, _ := slices.BinarySearchFunc(keys, span.Hi, slices.Compare)
		if first == end {
			continue
		}
		for _, st := range p.held {
			for _, k := range st.keys {
				if first <= int(k) && int(k) < end && fence.Admits(keys[k]) {
					count++
				}
			}
		}
	}
	return count, nil
}

// Sample returns every step-th key of a shard.
func (p *Peer) Sample(s *protocol.Shard, step uint64) ([][]byte, error) {
	st := p.swarm.live[s.Id]
	if st == nil {
		return nil, shard.ErrOvertaken
	}
	slices.Sort(st.keys)
	var sample [][]byte
	for i := step - 1 - step/2; i < uint64(len(st.keys)); i += step {
		sample = append(sample, p.swarm.config.Keys[st.keys[i]])
	}
	return sample, nil
}

// Survey returns the live shards that hold some sets.
func (p *Peer) Survey(_ context.Context, sets ...region.Set) ([]shard.Holding, error) {
	return p.swarm.survey(sets), nil
}

// Stage says whether a peer takes a shard. It copies nothing.
func (p *Peer) Stage(_ context.Context, to *protocol.Holder, stage *protocol.Stage) (bool, error) {
	entries, shards := p.swarm.byName[to.Peer].Load(stage.Spaces)
	return stage.Ceiling == 0 || entries+stage.Entries+uint64(shards)+1 <= stage.Ceiling, nil
}

// Propose replaces shards at once.
func (p *Peer) Propose(_ context.Context, old, successors []*protocol.Shard) error {
	return p.swarm.succeed(p, old, successors)
}

// Call serves a call of the CAN protocol at another peer, or a probe, which only shows that it is there.
func (p *Peer) Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	if !p.swarm.Alive(peer) {
		return nil, fmt.Errorf("%s is down", peer)
	}
	if req.GetProbe() != nil {
		return &protocol.Response{}, nil
	}
	var resp *protocol.Response
	if to, route := p.swarm.byName[peer], req.GetRoute(); balance.Serves(route) {
		resp = to.Balancer.Serve(route)
		if route.GetLoad() != nil {
			to.Asked++
		}
		if route.GetOffer() != nil {
			p.swarm.Offers++
			to.wake()
		}
	} else {
		resp = to.Overlay.Serve(ctx, route)
	}
	if resp.Error != "" {
		return nil, errors.New(resp.Error)
	}
	return resp, nil
}
