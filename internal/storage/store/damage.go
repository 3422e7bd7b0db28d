package store

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
)

// ErrDamaged is in the chain of every error that a damaged or missing file causes.
var ErrDamaged = errors.New("the store is damaged")

var errMissing = errors.New("the file is missing")

func damaged(path string, cause error) error {
	return fmt.Errorf("%w: %s: %w", ErrDamaged, path, cause)
}

// latch keeps the first damage that a store meets.
type latch struct {
	first atomic.Pointer[error]
	// sound ends once first is set.
	sound context.Context
	end   context.CancelFunc
}

func newLatch() *latch {
	l := &latch{}
	l.sound, l.end = context.WithCancel(context.Background())
	return l
}

// note keeps err if it is the first damage, and returns it.
func (l *latch) note(err error) error {
	if errors.Is(err, ErrDamaged) {
		first := err
		l.first.CompareAndSwap(nil, &first)
		l.end()
	}
	return err
}

func (l *latch) err() error {
	if first := l.first.Load(); first != nil {
		return *first
	}
	return nil
}

// explain replaces an error of Pebble's, which names no file, with the damage that has been met, if any.
func (l *latch) explain(err error) error {
	if err != nil && l.err() != nil {
		return l.err()
	}
	return err
}

// Damage returns nil, or the first damage that a read, a compaction or a scrub has met.
// From then on every change and every read of entries returns it. It costs an atomic load.
func (s *Store) Damage() error { return s.damage.err() }
