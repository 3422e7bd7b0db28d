// Package fold decides when a holder folds its store's rows into segments.
//
// Folding changes no entry, so it needs no other node's word and no copy's lock. It is only a matter of cost: rewriting a
// segment takes milliseconds, however few rows it takes in, and until then each row makes queries on columns a little
// slower. So a busy store folds only where rows are dense, a quiet one wherever there are several, and single rows wait longest.
package fold

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	// interval is the time between two looks at the store, which is quiet if nothing was written during it.
	interval = 2 * time.Second
	// thoroughInterval is the least time between two passes that fold every row.
	thoroughInterval = 5 * time.Minute
	// While rows are being written, each step is followed by a rest of so many times its length.
	busyRestFactor = 3
	// reclaimAfter so many bytes of rows have been folded, they are worth removing at once. Until then scans wade through them.
	reclaimAfter = 8 << 20
)

// Folder folds one holder's store.
type Folder struct {
	*local.Env
	Store *store.Store
	Guard *fitness.Guard

	// foldedAt has the store's Foldable as it was before the last pass of each zeal.
	foldedAt    map[store.Zeal]uint64
	unreclaimed int
}

// Run folds until the node stops.
func (f *Folder) Run() {
	f.foldedAt = map[store.Zeal]uint64{}
	seen, lastThorough := f.Store.Foldable(), f.Runtime.Now()
	for run.Sleep(f.Life, f.Runtime, interval) == nil && f.Guard.Fitness() == nil {
		zeal := store.WhenSeveral
		switch {
		case !run.Within(f.Runtime, lastThorough, thoroughInterval):
			zeal, lastThorough = store.WhenAny, f.Runtime.Now()
		case f.Store.Foldable() != seen:
			zeal = store.WhenDense
		}
		seen = f.Store.Foldable()
		if f.foldedAt[zeal] != seen {
			f.foldedAt[zeal] = seen
			f.Guard.LogTrouble("folding rows into segments", f.pass(zeal))
		}
		if zeal != store.WhenDense {
			f.Guard.LogTrouble("removing finished writes from the disk", ReclaimLog(f.Life, f.Store))
		}
	}
}

// ReclaimLog gives back the room of the chunks of finished writes, if that is worth it. Pebble alone may keep them for as long as little else is written.
func ReclaimLog(ctx context.Context, s *store.Store) error {
	return s.ReclaimRows(ctx, meta.LogSpace, reclaimAfter/4)
}

func (f *Folder) pass(zeal store.Zeal) error {
	seen, began := f.Store.Foldable(), f.Runtime.Now()
	folded, err := f.Store.Fold(zeal, func() error {
		var rest time.Duration
		if now := f.Store.Foldable(); now != seen {
			seen, rest = now, busyRestFactor*f.Runtime.Now().Sub(began)
		}
		err := run.Sleep(f.Life, f.Runtime, min(rest, interval))
		began = f.Runtime.Now()
		return err
	})
	f.unreclaimed += folded
	if err != nil || zeal == store.WhenDense || f.unreclaimed < reclaimAfter {
		return err
	}
	f.unreclaimed = 0
	return f.Store.ReclaimMost(f.Life)
}
