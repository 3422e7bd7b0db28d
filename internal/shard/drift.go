package shard

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// driftTime is how long copies under a stream of writes may differ before a repair.
	driftTime = 10 * time.Second
	// logDriftTime is that of the log, whose copies differ for as long as small writes come.
	logDriftTime = time.Minute
	// A trail has up to trailLength digests, each for trailTime.
	trailLength = 32
	trailTime   = 2 * time.Second
)

// drift is a difference between this node's copy and another holder's.
type drift struct {
	ours, theirs uint64
	since        time.Time
	// urgent is false in the log.
	urgent bool
}

type driftKey struct {
	shard  uint64
	holder int
}

// trail is the digests that a copy has last left. Under a stream of writes copies are
// seldom alike at one moment, but unless one has missed a write they often pass the same state.
type trail struct {
	steps [trailLength]struct {
		digest uint64
		until  time.Duration
	}
	began time.Time
	next  int
}

// leave notes that a counted copy's digest is about to change. It needs both locks.
func (c *held) leave(now time.Time) {
	if c.trail == nil {
		c.trail = &trail{began: now}
	}
	t := c.trail
	t.steps[t.next].digest, t.steps[t.next].until = c.tally.Digest, now.Sub(t.began)+trailTime
	t.next = (t.next + 1) % trailLength
}

func (n *Node) addTrails(answers []*protocol.Answer, copies []*held) {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := n.Runtime.Now()
	for i, c := range copies {
		if c == nil || c.trail == nil || answers[i].Tally == nil {
			continue
		}
		for _, step := range c.trail.steps {
			if now.Sub(c.trail.began) < step.until {
				answers[i].Tally.Trail = append(answers[i].Tally.Trail, step.digest)
			}
		}
	}
}

// latelyAlike reports whether two copies have had the same entries within trailTime.
func latelyAlike(ours, theirs *protocol.Tally) bool {
	passed := func(digest uint64) bool {
		return digest == theirs.GetDigest() || slices.Contains(theirs.GetTrail(), digest)
	}
	return passed(ours.GetDigest()) || slices.ContainsFunc(ours.GetTrail(), passed)
}

// repair pulls from holders whose copies differ from ours, once the difference
// is more than writes on their way. It returns the differences that are left.
func (n *Node) repair(ctx context.Context, copies []*held, outcomes []*outcome, before map[driftKey]drift) map[driftKey]drift {
	after := map[driftKey]drift{}
	for i, o := range outcomes {
		own := o.replies[HolderIndex(o.shard, n.self)].Answer
		urgent, limit := Space(o.shard) != LogSpace, logDriftTime
		if urgent {
			limit = driftTime
		}
		for h, r := range o.replies {
			if !isLive(own) || !isLive(r.Answer) || sameEntries(own, r.Answer) {
				continue
			}
			key := driftKey{o.shard.Id, h}
			now := drift{own.Tally.GetDigest(), r.Tally.GetDigest(), n.Runtime.Now(), urgent}
			last, seen := before[key]
			if seen && !latelyAlike(own.Tally, r.Tally) {
				now.since = last.since
			}
			if seen && last.ours == now.ours && last.theirs == now.theirs || n.Runtime.Now().Sub(now.since) > limit {
				if err := n.pull(ctx, copies[i], o.shard.Holders[h], o.shard.Id, region.Of(o.shard.Region)); err != nil {
					n.Logger.Debug("a copy cannot be repaired yet", "error", err)
				}
				break
			}
			after[key] = now
		}
	}
	return after
}

func sameEntries(a, b *protocol.Answer) bool {
	return a.Tally != nil && b.Tally != nil && a.Tally.Digest == b.Tally.Digest
}
