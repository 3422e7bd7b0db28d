package pull

import (
	"bytes"
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxChangedKeys is the most that are pulled one by one. Beyond it, comparing digests of the whole set costs less.
const maxChangedKeys = 1 << 10

// PullChanges is PullAt from some holders, but only of the keys that have a version above a stamp, there or here. It gets all the versions of those.
// Its work follows their number, and not the size of the set.
func (pl *Puller) PullChanges(ctx context.Context, c *copies.Copy, from []*protocol.Holder, id uint64, set region.Set, after, at uint64) error {
	changed, err := pl.changedKeys(set, after)
	if err == nil && len(changed) <= maxChangedKeys {
		for _, holder := range from {
			if err := pl.fetch(ctx, c, holder, id, set, at, &protocol.Fetch{Recent: uint64(store.NewVersion(after+1, false))}); err != nil {
				return err
			}
		}
		changed, err = pl.changedKeys(set, after)
	}
	if len(changed) <= maxChangedKeys {
		set.Spans = changed
	}
	for _, holder := range from {
		if err == nil {
			err = pl.PullAt(ctx, c, holder, id, set, at)
		}
	}
	return err
}

// changedKeys stops once it has more than maxChangedKeys.
func (pl *Puller) changedKeys(set region.Set, after uint64) (keys region.Spans, err error) {
	view, err := pl.store.View()
	if err != nil {
		return nil, err
	}
	err = view.ChangesOf(set, after, func(c *store.Chain) bool {
		keys = append(keys, region.Point(bytes.Clone(c.Key)))
		return len(keys) <= maxChangedKeys
	})
	return keys, errors.Join(err, view.Close())
}
