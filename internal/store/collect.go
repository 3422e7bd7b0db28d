package store

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/region"
)

// Collect forgets the tombstones of a set that pass the test, and returns the
// change to its tally. Calls must not overlap a Merge or an Erase.
func (s *Store) Collect(set region.Set, expired func(Version) bool) (Tally, error) {
	var change Tally
	var err error
	batch := s.db.NewBatch()
	scanErr := s.Scan(set, func(e Entry) bool {
		if !e.Version.Live() && expired(e.Version) {
			change.remove(e.Key, e.Version)
			err = batch.Delete(e.Key, nil)
		}
		return err == nil
	})
	return change, commit(batch, errors.Join(err, scanErr))
}

// Compact gives back the disk space of what has been erased or replaced in a span.
// It rewrites the span's tables, so it is worth it only after much has gone.
func (s *Store) Compact(ctx context.Context, span region.Span) error {
	return s.db.Compact(ctx, span.Lo, span.Hi, false)
}
