package run

import (
	"context"
	"sync/atomic"
	"time"
)

// Relay runs tasks in the background, each after the one before, so that its owner
// can prepare the next meanwhile. The first error stays, and no task runs after it.
type Relay struct {
	Runtime Runtime

	bell Bell
	busy atomic.Bool
	err  error
}

// Start waits for the task before, and starts this one unless there was an error.
func (r *Relay) Start(task func() error) error {
	if err := r.Wait(); err != nil {
		return err
	}
	bell := r.Runtime.NewBell()
	r.bell = bell
	r.busy.Store(true)
	r.Runtime.Go(func() {
		r.err = task()
		r.busy.Store(false)
		bell.Ring()
	})
	return nil
}

// Wait returns when no task is running.
func (r *Relay) Wait() error {
	for r.busy.Load() {
		_ = r.bell.Wait(context.Background(), time.Hour) // this context has no error
	}
	return r.err
}
