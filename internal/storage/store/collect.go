package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// longRun neighbouring keys are deleted as a range. A deletion of one key takes as much room as the key, until it is compacted.
const longRun = 256

// Collect forgets the tombstones of a set that pass the test, and returns the
// change to its tally. It deletes by ranges, so meanwhile nothing may be merged anywhere within the set's spans, beyond its cuts too.
func (s *Store) Collect(set region.Set, expired func(Version) bool) (Tally, error) {
	var change Tally
	err := s.deleteWhere(set, func(e Entry) bool {
		gone := !e.Version.Live() && expired(e.Version)
		if gone {
			s.countOut(&change, e.Key, e.Version)
		}
		return gone
	})
	return change, err
}

// deleteWhere forgets the entries of a set that pass the test, all or none.
func (s *Store) deleteWhere(set region.Set, doomed func(Entry) bool) error {
	view, err := s.View()
	if err != nil {
		return err
	}
	run, fence := run{batch: s.db.NewBatch()}, region.NewFence(set.Cuts)
	for _, span := range set.Spans {
		view.Confine(span)
		// The fence is applied here, since a key that it keeps out ends a run.
		scanErr := view.Scan(span, nil, func(e Entry) bool {
			switch {
			case !fence.Admits(e.Key):
				run.end()
				view.SkipTo(fence.Skip(e.Key))
			case doomed(e):
				run.add(e.Key)
				s.waste.add(e.Key, versionBytes+len(e.Value))
			default:
				run.end()
			}
			return run.err == nil
		})
		run.end()
		err = errors.Join(scanErr, run.err)
		if err != nil {
			break
		}
	}
	return s.commit(run.batch, errors.Join(err, view.Close()))
}

// run deletes keys that have no other key between them.
type run struct {
	batch *pebble.Batch
	// keys are the first longRun keys, of which the last is kept the latest.
	keys [][]byte
	err  error
}

func (r *run) add(key []byte) {
	if len(r.keys) < longRun {
		r.keys = append(r.keys, bytes.Clone(key))
	} else {
		r.keys[longRun-1] = append(r.keys[longRun-1][:0], key...)
	}
}

func (r *run) end() {
	if len(r.keys) == longRun {
		r.err = errors.Join(r.err, r.batch.DeleteRange(r.keys[0], region.Point(r.keys[longRun-1]).Hi, nil))
	} else {
		for _, key := range r.keys {
			r.err = errors.Join(r.err, r.batch.Delete(key, nil))
		}
	}
	r.keys = r.keys[:0]
}
