package secondary

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	defaultBatchBytes = 64 << 20
	// deliveryBytes bounds the keys that are sent at a time.
	deliveryBytes = 8 << 20
	// quadBytes is what a quad counts towards a batch by itself, so that a stretch without cues ends one too.
	quadBytes = 32
)

var errFull = errors.New("a member's disk is full")

// fill adds the quads that were there before writes fed a generation, a batch at a time, and then seals it.
func (k *Keeper) fill(ctx context.Context, g quadkey.Generation) error {
	if err := k.enforce(ctx); err != nil {
		return err
	}
	subjects := region.Prefix([]byte{keyspace.SPO})
	f, err := k.changeFilling(ctx, g, func(*protocol.Filling) {})
	for err == nil && !f.Retired && bytes.Compare(f.Resume, subjects.Hi) < 0 {
		if !k.hasTurn() {
			return nil
		}
		var resume []byte
		resume, err = k.fillFrom(ctx, g, region.Spans{subjects}.From(f.Resume))
		if err == nil {
			f, err = k.changeFilling(ctx, g, func(f *protocol.Filling) { f.Resume = slices.MaxFunc([][]byte{f.Resume, resume}, bytes.Compare) })
		}
	}
	if err != nil || f.Retired {
		return err
	}
	return k.seal(ctx, g)
}

// fillFrom adds the entries of the first quads in some S keys, and returns the key at which to go on.
func (k *Keeper) fillFrom(ctx context.Context, g quadkey.Generation, rest region.Spans) (resume []byte, err error) {
	if slices.ContainsFunc(k.shards.Roster.Members(), func(m member.Member) bool { return m.Alive && m.Full }) {
		return nil, errFull
	}
	// The snapshot's stamp must not be below the holders' fences.
	if err := k.shards.Advance(ctx); err != nil {
		return nil, err
	}
	session := k.shards.NewSnapshot()
	defer session.Hold()()
	var batch shard.Entries
	var decoder quadkey.Decoder
	var scratch []byte
	quads, resume := 0, rest.Hull().Hi
	err = session.Entries(ctx, rest, func(e store.Entry) bool {
		if batch.Size()+quads*quadBytes >= k.batchBytes {
			resume = bytes.Clone(e.Key)
			return false
		}
		quads++
		if row := decoder.Decode(e.Key, e.Value); row != nil {
			g.Keys(row.Quad(), &scratch, func(key []byte) { batch.Add(key, nil, true) })
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return resume, k.deliver(ctx, &batch, session.Stamp())
}

// deliver stores entries in the order of their keys, so that each delivery goes into few segments.
func (k *Keeper) deliver(ctx context.Context, entries *shard.Entries, stamp uint64) error {
	var some shard.Entries
	for e := range entries.Sorted(stamp) {
		some.Add(e.Key, nil, e.Version.Live())
		if some.Size() < deliveryBytes {
			continue
		}
		if err := k.shards.Set(ctx, &some, stamp); err != nil {
			return err
		}
		some.Reset()
	}
	return k.shards.Set(ctx, &some, stamp)
}

// seal puts its stamp in the register first, so that whoever stops the generation deletes the seal at a higher one.
func (k *Keeper) seal(ctx context.Context, g quadkey.Generation) error {
	// The stamp must be above that of every batch, whichever member has filled it.
	if err := k.shards.Advance(ctx); err != nil {
		return err
	}
	stamp := k.shards.StampAbove(0)
	f, err := k.changeFilling(ctx, g, func(f *protocol.Filling) { f.Sealed = max(f.Sealed, stamp) })
	if err != nil || f.Retired {
		return err
	}
	if err := k.setSeal(ctx, g, stamp, true); err != nil {
		return err
	}
	k.shards.Logger.Info("a secondary index has been filled", "index", keyspace.OfCues(g.Kind).Name)
	return k.agree(ctx, g.Kind, func(index *protocol.SecondaryIndex) {
		if index.Generation == g.Number && index.State == filling {
			index.State = ready
		}
	})
}

// sweep deletes the entries of a generation that has ended, and of those before it.
func (k *Keeper) sweep(ctx context.Context, g quadkey.Generation) error {
	if err := k.enforce(ctx); err != nil {
		return err
	}
	// A read that still finds the seal must also find the entries, so they are deleted at higher stamps.
	if err := k.shards.Advance(ctx); err != nil {
		return err
	}
	for rest := (region.Spans{g.AndEarlier()}); len(rest) > 0; {
		var batch shard.Entries
		var resume []byte
		var latest uint64
		err := k.shards.NewSession().Entries(ctx, rest, func(e store.Entry) bool {
			if batch.Size() >= min(k.batchBytes, deliveryBytes) {
				resume = bytes.Clone(e.Key)
				return false
			}
			batch.Add(e.Key, nil, false)
			latest = max(latest, e.Version.Stamp())
			return true
		})
		if err == nil {
			err = k.shards.Set(ctx, &batch, k.shards.StampAbove(latest))
		}
		if err != nil || !k.hasTurn() {
			return err
		}
		if resume == nil {
			break
		}
		rest = rest.From(resume)
	}
	// Tombstones are collected only once the frontier has passed them.
	if err := k.shards.Advance(ctx); err != nil {
		return err
	}
	return k.agree(ctx, g.Kind, func(index *protocol.SecondaryIndex) { index.Swept = max(index.Swept, g.Number) })
}
