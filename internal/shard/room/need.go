package room

import (
	"context"
	"slices"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Need is what a write will add to the holders' disks. It is kept only in a swarm in which some member has a limit.
type Need struct {
	reserver *Reserver
	// byShard is by the shards as they were when each chunk was weighed, and places finds them.
	byShard []shardWeight
	places  map[uint64]int
	// needsRoom is false for a write that only deletes, which must work on a full disk.
	needsRoom bool
}

type shardWeight struct {
	shard *protocol.Shard
	bytes int64
}

// BeginChunks is called before more chunks are weighed.
func (need *Need) BeginChunks() {
	// The chunks that have been logged are part of their holders' disk use by now.
	for i, part := range need.byShard {
		if meta.Space(part.shard) == meta.LogSpace {
			need.byShard[i].bytes = 0
		}
	}
}

// Weigh adds some entries to what the write needs.
func (need *Need) Weigh(ctx context.Context, e *batch.Entries) error {
	rs := need.reserver
	parcels, err := rs.sender.Address(ctx, e, 0)
	if err != nil {
		return err
	}
	var scratch []byte
	for _, p := range parcels {
		scratch = snappy.Encode(scratch[:cap(scratch)], p.Entries)
		bytes := int64(len(scratch))
		for u := store.Unpack(p.Entries); u.Next(); bytes += entryOverhead {
			need.needsRoom = need.needsRoom || u.Version.Live() && u.Key[0] == rs.witness
		}
		need.add(p.Shard, bytes)
	}
	return nil
}

func (need *Need) add(s *protocol.Shard, bytes int64) {
	if _, known := need.places[s.Id]; !known {
		if need.places == nil {
			need.places = map[uint64]int{}
		}
		need.places[s.Id], need.byShard = len(need.byShard), append(need.byShard, shardWeight{shard: s})
	}
	need.byShard[need.places[s.Id]].bytes += bytes
}

// Reserve has the holders keep room for all that has been weighed of the write with the given key. A small write, which
// has no chunks in the log, may use an allowance instead.
func (need *Need) Reserve(ctx context.Context, key logkey.Key, small bool) error {
	if !need.needsRoom {
		return nil
	}
	rs, limited := need.reserver, need.reserver.limitedMembers()
	// A small write has just heard from its shards. Those of a large one may have moved since they were cached.
	survey := !small
	for began := rs.Runtime.Now(); ; survey = true {
		claims, err := need.claims(ctx, limited, survey)
		if err != nil {
			return err
		}
		run.Each(rs.Runtime, len(claims), maxCalls, func(i int) { rs.claimAt(ctx, key, small, claims[i]) })
		declined := slices.DeleteFunc(claims, func(c *claim) bool { return !c.declined })
		if len(declined) == 0 {
			return ctx.Err()
		}
		mayMove := rs.othersHaveRoom(declined) && run.Within(rs.Runtime, began, roomPatience)
		mayYield := !slices.ContainsFunc(declined, func(c *claim) bool { return !c.yielding }) && run.Within(rs.Runtime, began, yieldPatience)
		if !mayMove && !mayYield {
			return noRoom(declined)
		}
		if err := run.Sleep(ctx, rs.Runtime, roomPause); err != nil {
			return err
		}
	}
}

// claims shares the weight out among the limited holders of the shards that have its keys now.
func (need *Need) claims(ctx context.Context, limited []string, survey bool) (claims []*claim, err error) {
	sets := make([]region.Set, len(need.byShard))
	for i, part := range need.byShard {
		sets[i] = region.Of(part.shard.Region)
	}
	if survey {
		if _, err := need.reserver.router.Survey(ctx, sets...); err != nil {
			return nil, err
		}
	}
	byStore := map[uint64]*claim{}
	for i, part := range need.byShard {
		cover, err := need.reserver.router.Cover(ctx, sets[i], nil)
		if err != nil {
			return nil, err
		}
		for _, s := range cover {
			for _, h := range s.Holders {
				if _, isLimited := slices.BinarySearch(limited, h.Peer); !isLimited {
					continue
				}
				if byStore[h.Incarnation] == nil {
					byStore[h.Incarnation] = &claim{holder: h, copies: len(s.Holders)}
					claims = append(claims, byStore[h.Incarnation])
				}
				byStore[h.Incarnation].bytes += part.bytes / int64(len(cover))
			}
		}
	}
	return claims, nil
}
