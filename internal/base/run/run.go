// Package run is where protocol logic gets its time, randomness and concurrency,
// so that a simulator can supply all three.
//
// Logic that uses a Runtime starts goroutines only with Go, blocks only in a
// Bell or a call to a peer, holds no lock while it does, and never lets the
// order of a map decide anything.
package run

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"
)

// Runtime is a process's clock, randomness and goroutines.
type Runtime interface {
	Now() time.Time
	Random() uint64
	Go(task func())
	NewBell() Bell
}

// Bell wakes one waiter. A ring is remembered until a Wait takes it.
type Bell interface {
	Ring()
	// Wait returns after a ring or the timeout, or with the context's error.
	Wait(ctx context.Context, timeout time.Duration) error
}

// Sleep returns after d, or with the context's error.
func Sleep(ctx context.Context, rt Runtime, d time.Duration) error {
	return rt.NewBell().Wait(ctx, d)
}

// Within reports whether less than d has passed since a reading of Now. It asks
// the wall clock too, since a machine that sleeps stops its monotonic one.
func Within(rt Runtime, since time.Time, d time.Duration) bool {
	now := rt.Now()
	return now.Sub(since) < d && now.Round(0).Sub(since).Abs() < d
}

// Share is for a goroutine that has started another and has long work of its own. Go keeps the new one for
// the same core, and an idle core sleeps before it takes it: for a millisecond or more where timers are coarse.
func Share() { runtime.Gosched() }

// Each calls work for 0 to n-1, at most width at a time, and waits for all.
func Each(rt Runtime, n, width int, work func(i int)) {
	if min(n, width) == 0 {
		return
	}
	var mu sync.Mutex
	next, running := 0, min(n, width)
	done := rt.NewBell()
	worker := func() {
		mu.Lock()
		for next < n {
			i := next
			next++
			mu.Unlock()
			work(i)
			mu.Lock()
		}
		running--
		mu.Unlock()
		done.Ring()
	}
	for range running - 1 {
		rt.Go(worker)
	}
	worker()
	for {
		mu.Lock()
		left := running
		mu.Unlock()
		if left == 0 {
			return
		}
		_ = done.Wait(context.Background(), time.Hour) // this context has no error
	}
}

// System is the real Runtime. The zero value is ready.
type System struct {
	mu      sync.Mutex
	idle    sync.Cond
	running int
}

// Now returns the wall clock's time.
func (*System) Now() time.Time { return time.Now() }

// Random returns 64 random bits.
func (*System) Random() uint64 { return rand.Uint64() }

// Go starts a goroutine that Wait waits for.
func (s *System) Go(task func()) {
	s.mu.Lock()
	s.running++
	s.mu.Unlock()
	go func() {
		growStack(0)
		task()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.running--
		if s.running == 0 {
			s.idle.Broadcast()
		}
	}()
}

// growStack is cheap while a stack is empty. A call would otherwise copy it several times on its way down.
//
//go:noinline
func growStack(at int) byte {
	var frame [8 << 10]byte
	return frame[at]
}

// Wait returns when no goroutine started by Go is left.
func (s *System) Wait() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle.L = &s.mu
	for s.running > 0 {
		s.idle.Wait()
	}
}

// NewBell returns a Bell.
func (*System) NewBell() Bell { return make(channelBell, 1) }

type channelBell chan struct{}

func (b channelBell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func (b channelBell) Wait(ctx context.Context, timeout time.Duration) error {
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case <-b:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}
