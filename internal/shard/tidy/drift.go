package tidy

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// driftTime is how long copies under a stream of writes may differ before a repair.
	driftTime = 10 * time.Second
	// logDriftTime is that of the log, whose copies differ for as long as small writes come.
	logDriftTime = time.Minute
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

// latelyAlike reports whether two copies have had the same entries within the time that a trail covers.
func latelyAlike(ours, theirs *protocol.Tally) bool {
	passed := func(digest uint64) bool {
		return digest == theirs.GetDigest() || slices.Contains(theirs.GetTrail(), digest)
	}
	return passed(ours.GetDigest()) || slices.ContainsFunc(ours.GetTrail(), passed)
}

// repair pulls from holders whose copies differ from ours, once the difference
// is more than writes on their way. It returns the differences that are left.
func (td *Tidier) repair(ctx context.Context, own []*copies.Copy, results []*quorum.Result, before map[driftKey]drift) map[driftKey]drift {
	after := map[driftKey]drift{}
	for i, o := range results {
		ours := o.Replies[meta.HolderIndex(o.Shard, td.Self)].Answer
		urgent, limit := meta.Space(o.Shard) != meta.LogSpace, logDriftTime
		if urgent {
			limit = driftTime
		}
		for h, r := range o.Replies {
			if !meta.IsLive(ours) || !meta.IsLive(r.Answer) || meta.SameEntries(ours, r.Answer) {
				continue
			}
			key := driftKey{o.Shard.Id, h}
			now := drift{ours.Tally.GetDigest(), r.Tally.GetDigest(), td.Runtime.Now(), urgent}
			last, seen := before[key]
			if seen && !latelyAlike(ours.Tally, r.Tally) {
				now.since = last.since
			}
			if seen && last.ours == now.ours && last.theirs == now.theirs || td.Runtime.Now().Sub(now.since) > limit {
				if err := td.puller.Pull(ctx, own[i], o.Shard.Holders[h], o.Shard.Id, region.Of(o.Shard.Region)); err != nil {
					td.Logger.Debug("a copy cannot be repaired yet", "error", err)
				}
				break
			}
			after[key] = now
		}
	}
	return after
}
