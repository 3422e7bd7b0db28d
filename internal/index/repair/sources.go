package repair

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// vouched is what the sources of the shards that a recovery has forced vouch for.
type vouched struct {
	// forced has the regions of those shards, with the highest floor there is.
	forced []*protocol.Remains_Complete
	// sources are those that were merged for certain.
	sources []*protocol.Remains_Complete
}

// floorsIn returns a function that gives the floor for each key of a region.
func (v vouched) floorsIn(r *protocol.Region) func(key []byte) uint64 {
	forced, sources := shard.FloorsIn(r, v.forced), shard.FloorsIn(r, v.sources)
	return func(key []byte) uint64 { return min(forced.At(key), sources.At(key)) }
}

// listRemains returns the stores that the storage members have set aside. If there are any, every member must be able to merge them.
func (rec *recovery) listRemains(ctx context.Context, inv *inventory) ([]*protocol.Remains, error) {
	lists, errs := make([][]*protocol.Remains, len(inv.storage)), make([]error, len(inv.storage))
	run.Each(rec.Shards.Runtime, len(inv.storage), maxAsked, func(i int) { lists[i], errs[i] = rec.Shards.Remains(ctx, inv.storage[i]) })
	all := slices.Concat(lists...)
	for i, err := range errs {
		outdated := errors.Is(err, shard.ErrNoRemains)
		switch {
		case outdated && len(all) > 0:
			return nil, fmt.Errorf("%s: %w; upgrade it, and run `recover` again", inv.storage[i].Peer, err)
		case !outdated && err != nil:
			return nil, fmt.Errorf("%w: %s: %w", fault.ErrUnavailable, inv.storage[i].Peer, err)
		}
	}
	return all, nil
}

// spendRemains comes last, so that a recovery that is run again still has them.
func (rec *recovery) spendRemains(ctx context.Context) (err error) {
	for _, r := range rec.remains {
		if !rec.Shards.IsLost(r.Keeper.GetIncarnation()) {
			err = errors.Join(err, rec.Shards.Spend(ctx, r))
		}
	}
	return err
}

func sameRemains(a *protocol.Remains) func(*protocol.Remains) bool {
	return func(b *protocol.Remains) bool {
		return a.Keeper.GetIncarnation() == b.Keeper.GetIncarnation() && a.Name == b.Name
	}
}

// noteSources keeps what a forced shard has been told to merge.
func (rec *recovery) noteSources(inv *inventory, forced *protocol.Shard, survivors []*protocol.Shard) {
	rec.vouched.forced = append(rec.vouched.forced, &protocol.Remains_Complete{Region: forced.Region, Floor: math.MaxUint64})
	for _, s := range survivors {
		if held := inv.byID[s.Id]; !slices.Contains(rec.survivors, held) {
			rec.survivors = append(rec.survivors, held)
		}
	}
	if rec.remains == nil {
		// Remains that turn up later are not in every forced shard, so they vouch for nothing.
		rec.remains = append([]*protocol.Remains{}, inv.remains...)
	}
	for _, r := range inv.remains {
		listed := func(s status.SetAside) bool { return s.Peer == r.Keeper.GetPeer() && s.Folder == r.Name }
		if !slices.ContainsFunc(rec.report.SetAside, listed) {
			rec.report.SetAside = append(rec.report.SetAside, status.SetAside{Peer: r.Keeper.GetPeer(), Folder: r.Name, Unreadable: append([]string{}, r.Unreadable...)})
		}
	}
}

// gatherFloors finds what the sources of the forced shards vouch for, once those are live. A quad that is
// missing below such a floor was deleted, and must not come back from an ordering that was backed up earlier.
// A source that has gone meanwhile may not have been merged.
func (rec *recovery) gatherFloors(ctx context.Context, inv *inventory) error {
	for _, s := range rec.survivors {
		for i, holder := range s.ready {
			if inv.present[holder.Incarnation] {
				rec.vouched.sources = append(rec.vouched.sources, shard.Completeness(s.Shard, s.floors[i]))
			}
		}
	}
	if len(rec.remains) == 0 {
		return nil
	}
	still, err := rec.listRemains(ctx, inv)
	for _, r := range rec.remains {
		if slices.ContainsFunc(still, sameRemains(r)) {
			rec.vouched.sources = append(rec.vouched.sources, r.Complete...)
		}
	}
	return err
}

// keptWhole reports whether undamaged remains have had a copy of every key of a region.
func keptWhole(r *protocol.Region, remains []*protocol.Remains) bool {
	left := region.Of(r)
	for _, kept := range remains {
		for _, c := range kept.Complete {
			// The share has more cuts if the copy is a zone that holds only some of the region.
			if region.Valid(c.GetRegion()) && region.Overlap(c.Region, r) && len(left.Within(c.Region).Cuts) == len(left.Cuts) {
				left.Spans = left.Spans.Without(region.SpanOf(c.Region))
			}
		}
	}
	return len(left.Spans) == 0
}
