package kad

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
)

// sweepInterval is the least time between two looks through all the values for those that have expired.
const sweepInterval = time.Hour

// expiring is a datastore in memory whose values last for RecordLife. It compares
// readings of the monotonic clock, so a wall clock that jumps changes nothing.
type expiring struct {
	now func() time.Time

	mu     sync.Mutex
	values map[datastore.Key]timedValue
	swept  time.Time
}

type timedValue struct {
	value []byte
	put   time.Time
}

func newExpiring(now func() time.Time) *expiring {
	return &expiring{now: now, values: map[datastore.Key]timedValue{}, swept: now()}
}

func (v timedValue) expired(now time.Time) bool { return now.Sub(v.put) > RecordLife }

func (e *expiring) Put(_ context.Context, key datastore.Key, value []byte) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.now()
	if now.Sub(e.swept) >= sweepInterval {
		maps.DeleteFunc(e.values, func(_ datastore.Key, v timedValue) bool { return v.expired(now) })
		e.swept = now
	}
	e.values[key] = timedValue{value, now}
	return nil
}

func (e *expiring) Get(_ context.Context, key datastore.Key) ([]byte, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if v, found := e.values[key]; found && !v.expired(e.now()) {
		return v.value, nil
	}
	return nil, datastore.ErrNotFound
}

func (e *expiring) Delete(_ context.Context, key datastore.Key) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.values, key)
	return nil
}

func (e *expiring) Query(_ context.Context, q query.Query) (query.Results, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	var entries []query.Entry
	for key, v := range e.values {
		if !v.expired(e.now()) {
			entries = append(entries, query.Entry{Key: key.String(), Value: v.value, Size: len(v.value)})
		}
	}
	return query.NaiveQueryApply(q, query.ResultsWithEntries(q, entries)), nil
}

func (e *expiring) Has(ctx context.Context, key datastore.Key) (bool, error) {
	return datastore.GetBackedHas(ctx, e, key)
}

func (e *expiring) GetSize(ctx context.Context, key datastore.Key) (int, error) {
	return datastore.GetBackedSize(ctx, e, key)
}

func (e *expiring) Batch(context.Context) (datastore.Batch, error) {
	return datastore.NewBasicBatch(e), nil
}

func (*expiring) Sync(context.Context, datastore.Key) error { return nil }
func (*expiring) Close() error                              { return nil }
