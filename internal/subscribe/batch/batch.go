// Package batch lets concurrent callers share one run of some work.
package batch

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
)

const (
	// maxWaiting bounds the items queued under one key.
	maxWaiting = 1 << 16
	// A batch ends at either limit.
	maxItems = 1024
	maxBytes = 4 << 20
)

// Patience is well below the time that a call between nodes may take.
const Patience = 30 * time.Second

var errCrowded = fmt.Errorf("%w: %d requests are already waiting for their turn", fault.ErrUnavailable, maxWaiting)

// Queue hands items to Work in the order they came, one batch at a time for each key.
type Queue[K comparable, T any] struct {
	Runtime run.Runtime
	Work    func(key K, items []T) error

	mu sync.Mutex
	// waiting has a key for as long as its work runs.
	waiting map[K][]*ticket[T]
}

type ticket[T any] struct {
	item T
	size int
	bell run.Bell
	done bool
	err  error
}

// Do returns the error of the batch that took the item, which started after the
// call. If ctx ends first, Work may still be using the item.
func (q *Queue[K, T]) Do(ctx context.Context, key K, item T, size int) error {
	return q.DoOr(ctx, key, item, size, nil)
}

// DoOr is Do. But unless slow is nil, it returns that once it has waited for Patience.
func (q *Queue[K, T]) DoOr(ctx context.Context, key K, item T, size int, slow error) error {
	t := &ticket[T]{item: item, size: size, bell: q.Runtime.NewBell()}
	q.mu.Lock()
	queue, running := q.waiting[key]
	if len(queue) >= maxWaiting {
		q.mu.Unlock()
		return errCrowded
	}
	if q.waiting == nil {
		q.waiting = map[K][]*ticket[T]{}
	}
	q.waiting[key] = append(queue, t)
	q.mu.Unlock()
	if !running {
		q.Runtime.Go(func() { q.drain(key) })
	}
	for {
		if err := t.bell.Wait(ctx, Patience); err != nil {
			return err
		}
		q.mu.Lock()
		done := t.done
		q.mu.Unlock()
		if done {
			return t.err
		}
		if slow != nil {
			return slow
		}
	}
}

func (q *Queue[K, T]) drain(key K) {
	for tickets := q.take(key); len(tickets) > 0; tickets = q.take(key) {
		items := make([]T, len(tickets))
		for i, t := range tickets {
			items[i] = t.item
		}
		err := q.Work(key, items)
		q.mu.Lock()
		for _, t := range tickets {
			t.done, t.err = true, err
			t.bell.Ring()
		}
		q.mu.Unlock()
	}
}

func (q *Queue[K, T]) take(key K) []*ticket[T] {
	q.mu.Lock()
	defer q.mu.Unlock()
	queue, n := q.waiting[key], 0
	for size := 0; n < min(len(queue), maxItems) && size < maxBytes; n++ {
		size += queue[n].size
	}
	q.waiting[key] = queue[n:]
	if n == 0 {
		delete(q.waiting, key)
	}
	return queue[:n]
}
