package model

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

const (
	// step is the time that a pass takes, with all its changes.
	step = 500 * time.Millisecond
	// retry is the pause after a pass that could make none of its changes. A real node's is shorter, which would only cost time to simulate.
	retry = 2 * time.Second
	// A peer repairs its neighbour table soon after a change or news, and otherwise seldom, as can.Overlay.Run does.
	repairSoon, repairSeldom = 3 * time.Second, 30 * time.Second
)

func (p *Peer) wake() { p.passAt = time.Time{} }

// reshaped follows a change to the peer's shards.
func (p *Peer) reshaped() {
	p.wake()
	if soon := p.swarm.runtime.now.Add(repairSoon); soon.Before(p.repairAt) {
		p.repairAt = soon
	}
}

// Run lets time pass.
func (s *Swarm) Run(ctx context.Context, span time.Duration) {
	for range span / step {
		s.step(ctx)
	}
}

// Settle lets time pass until the swarm is at rest, and returns when a peer last wanted a change.
// It is at rest once every load has been gossiped, and every peer has seen that and wants no change.
func (s *Swarm) Settle(ctx context.Context, patience time.Duration) (took time.Duration, settled bool) {
	for passed, quiet := step, time.Duration(0); took <= patience && ctx.Err() == nil; passed += step {
		busy, known := s.step(ctx)
		if busy {
			took = passed
		}
		quiet += step
		if busy || !known {
			quiet = 0
		}
		if quiet > balance.IdleInterval {
			return took, true
		}
	}
	return took, false
}

// step has each peer do what is due, in a random order. It reports whether any wanted a change, and whether all loads had been gossiped.
func (s *Swarm) step(ctx context.Context) (busy, known bool) {
	s.runtime.now = s.runtime.now.Add(step)
	now, peers := s.runtime.now, s.living()
	s.runtime.random.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	known = true
	for _, p := range peers {
		gossiped, load := &s.members[p.index].Load, p.Balancer.Load()
		known = known && proto.Equal(*gossiped, load)
		if now.Sub(p.beatAt) >= member.HeartbeatWait(member.HeartbeatInterval(len(peers)), *gossiped, load) {
			*gossiped, p.beatAt = load, now
		}
	}
	for _, p := range peers {
		if ctx.Err() == nil && !now.Before(p.passAt) {
			p.passAt = now.Add(balance.IdleInterval)
			made, wanted := p.Balancer.Pass(ctx)
			busy = busy || wanted > 0
			if made > 0 {
				p.wake()
			} else if wanted > 0 && !p.passAt.IsZero() {
				p.passAt = now.Add(retry)
			}
		}
		if p.Overlay != nil && ctx.Err() == nil && !now.Before(p.repairAt) {
			p.repairAt = now.Add(repairSeldom)
			if p.Overlay.Repair(ctx) {
				p.repairAt = now.Add(repairSoon)
			}
		}
	}
	return busy, known
}
