package source

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/rdf"
)

// An answer is kept back until it has passed either limit, or has ended.
const (
	keptItems = 1024
	keptBytes = 1 << 20
)

// Reading gives all the reads of one request the same snapshot. It belongs to one goroutine, and must be closed.
//
// Its first snapshot is hurried, so that a short request spends no round trip on choosing it. If that
// one turns out to be stale, the request starts again on a second, which is not hurried and so cannot be.
type Reading struct {
	store    Store
	snapshot Snapshot
	release  func()
	// mayRestart is set while the snapshot is the first, and nothing has been given out.
	mayRestart bool
}

// NewReading starts a request's reading of the store's present state.
func NewReading(store Store) *Reading {
	r := &Reading{store: store, snapshot: store.Read(), mayRestart: true}
	r.snapshot.Hurry()
	r.release = r.snapshot.Hold()
	return r
}

// At names the state that is read. It is final once Do has returned, or Stream has given out anything.
func (r *Reading) At() CommitID { return r.snapshot.At() }

// Close lets go of the state. It may be called again.
func (r *Reading) Close() { r.release() }

// Do calls read, and calls it once more if the snapshot was stale. So read must give nothing out.
// Its second argument says that all that has been read so far, also in earlier calls, is void.
func (r *Reading) Do(read func(from Snapshot, again bool) error) error {
	err := read(r.snapshot, false)
	if !r.mayRestart || !errors.Is(err, fault.ErrStaleSnapshot) {
		return err
	}
	r.release()
	r.snapshot, r.mayRestart = r.store.Read(), false
	r.release = r.snapshot.Hold()
	return read(r.snapshot, true)
}

// Stream is Reading.Do for a read that gives out batches, which are not empty. It keeps the first ones
// back, and confirms the snapshot if more follow. keep returns an item that outlasts its batch, and its size.
func Stream[T any](r *Reading, confirm func(Snapshot) error, keep func(T) (T, int),
	read func(from Snapshot, again bool, pass func([]T) error) error, emit func([]T) error,
) error {
	var kept []T
	var unconfirmed error
	bytes := 0
	flush := func() error {
		r.mayRestart = false
		first := kept
		kept = nil
		if len(first) == 0 {
			return nil
		}
		return emit(first)
	}
	pass := func(batch []T) error {
		if !r.mayRestart {
			return emit(batch)
		}
		for len(batch) > 0 && len(kept) < keptItems && bytes < keptBytes {
			item, size := keep(batch[0])
			kept, bytes, batch = append(kept, item), bytes+size, batch[1:]
		}
		if len(batch) == 0 {
			return nil
		}
		// In an outage, the read goes on for as long as its own shards show no later write.
		unconfirmed = confirm(r.snapshot)
		if unconfirmed != nil && !errors.Is(unconfirmed, fault.ErrUnavailable) {
			return unconfirmed
		}
		if err := flush(); err != nil {
			return err
		}
		return emit(batch)
	}
	err := r.Do(func(from Snapshot, again bool) error {
		kept = nil
		return read(from, again, pass)
	})
	switch {
	case err == nil:
		return flush()
	case errors.Is(err, fault.ErrStaleSnapshot) && errors.Is(unconfirmed, fault.ErrUnavailable):
		return unconfirmed
	}
	return err
}

// KeepQuad is Stream's keep for quads.
func KeepQuad(q rdf.Quad) (rdf.Quad, int) { return q, len(q.S) + len(q.P) + len(q.O) + len(q.G) }

// Count returns how many quads a request selects in the store's present state, with language tags in any case, and names that state.
func Count(ctx context.Context, store Store, req Request) (count int64, at CommitID, err error) {
	r := NewReading(store)
	defer r.Close()
	err = r.Do(func(from Snapshot, _ bool) (err error) {
		count, err = CountAnySpelling(ctx, from, req)
		return err
	})
	return count, r.At(), err
}
