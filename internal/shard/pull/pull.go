// Package pull copies entries from one holder to another. New copies, repairs and reads that find a copy behind all use it.
//
// The puller sends two digests of what it has of the keys: one of all entries, and one of those older than a few
// seconds. If the first is the same at the source, nothing is sent. If the second is, the copies differ only in
// writes on their way, and only recent entries are sent. Otherwise all are, in pages. The source keeps nothing
// between pages.
//
// Its invariants:
//
//   - Only a live or sealed copy is a source, and each page comes from a view in which that copy is whole.
//   - A page tells the source's floor, and is refused if the floor of either side rose while it was made.
//     Package copies needs that to keep deleted entries from coming back.
package pull

import (
	"context"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	fetchPageBytes = 4 << 20
	// recentWindow spans the writes that may still be on their way to a holder.
	// Copies that differ only in those exchange only those.
	recentWindow = 5 * time.Second
)

// Puller is both sides of a pull at one node. It is safe for concurrent use.
type Puller struct {
	*local.Env
	store  *store.Store
	clock  *clock.Clock
	table  *copies.Table
	calls  *quorum.Client
	keeper *room.Keeper
}

// New returns a Puller, which asks the keeper for room before each page of a staged copy.
func New(
	env *local.Env, store *store.Store, clock *clock.Clock, table *copies.Table, calls *quorum.Client,
	keeper *room.Keeper,
) *Puller {
	return &Puller{Env: env, store: store, clock: clock, table: table, calls: calls, keeper: keeper}
}

// Pull merges into c the entries of a set that a holder has in its copy of a shard.
// They are durable after the store's next Sync.
func (pl *Puller) Pull(ctx context.Context, c *copies.Copy, from *protocol.Holder, id uint64, set region.Set) error {
	return pl.PullAt(ctx, c, from, id, set, 0)
}

// PullAt is Pull, but fails while the holder has an intent that could commit up to a stamp among the keys.
func (pl *Puller) PullAt(ctx context.Context, c *copies.Copy, from *protocol.Holder, id uint64, set region.Set, at uint64) error {
	recent := store.NewVersion(pl.clock.Ago(recentWindow), false)
	view, err := pl.store.View()
	if err != nil {
		return err
	}
	old, all, err := tallyByAge(view, set, recent)
	err = errors.Join(err, view.Close())
	if err != nil {
		return err
	}
	fetch := &protocol.Fetch{}
	if all != (store.Tally{}) {
		fetch = &protocol.Fetch{
			Recent: uint64(recent), Old: &protocol.Tally{Digest: old.Digest}, All: &protocol.Tally{Digest: all.Digest},
		}
	}
	return pl.fetch(ctx, c, from, id, set, at, fetch)
}

// fetch merges what a holder answers to a first call, and the pages that follow.
func (pl *Puller) fetch(ctx context.Context, c *copies.Copy, from *protocol.Holder, id uint64, set region.Set, at uint64, fetch *protocol.Fetch) error {
	floor, ahead, recent := pl.table.MarksOf(c).Collectable, pl.table.IsStaged(c), store.Version(fetch.Recent)
	for spans := set.Spans; len(spans) > 0; {
		fetch.At = at
		resp, err := pl.calls.Call(ctx, from.Peer, &protocol.Request{
			Incarnation: from.Incarnation,
			Parts:       []*protocol.Part{{Shard: id, Spans: spans.Wire(), Cuts: set.Cuts}},
			Op:          &protocol.Request_Fetch{Fetch: fetch},
		})
		if err != nil {
			return err
		}
		a := resp.Answers[0]
		if a.Standing != meta.Live && a.Standing != meta.Sealed {
			return copies.ErrNoCopy
		}
		if ahead {
			if err := pl.keeper.CheckRoomForShard(ctx, len(a.Output)); err != nil {
				return err
			}
		}
		p := copies.Page{Answer: a, Clock: resp.Clock, OwnFloor: floor, Covers: region.Set{Spans: spans, Cuts: set.Cuts}}
		if len(a.Resume) > 0 {
			p.Covers.Spans = spans.Within(region.Span{Hi: a.Resume})
		}
		if a.RecentOnly {
			p.From = recent
		}
		if err := pl.table.MergePage(c, p); err != nil || len(a.Resume) == 0 {
			return err
		}
		spans, fetch = spans.From(a.Resume), &protocol.Fetch{}
		if a.RecentOnly {
			fetch.Recent = uint64(recent)
		}
	}
	return nil
}

func tallyByAge(view *store.View, set region.Set, recent store.Version) (old, all store.Tally, err error) {
	var young store.Tally
	err = view.ChangesOf(set, 0, func(c *store.Chain) bool {
		for _, version := range c.Versions {
			if version < recent {
				old.Add(c.Key, version)
			} else {
				young.Add(c.Key, version)
			}
		}
		return true
	})
	return old, old.Plus(young), err
}
