package reason

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// lagPatience is how long a read waits to hear whether the inferred triples are behind. After a failure, reads do not ask for lagRest.
	lagPatience = 2 * time.Second
	lagRest     = 15 * time.Second
	// The pauses between looks at a closure that is catching up double from the first of these to the second.
	firstLagPause, lastLagPause = 5 * time.Millisecond, 500 * time.Millisecond
)

// ErrBehind means that the inferred triples are not those of the present data.
var ErrBehind = errors.New("the inferred triples are behind the data")

// errNoneInferred is also for a caller who may not see them, who thus learns nothing about other graphs.
var errNoneInferred = fault.Mark(ErrBehind, errors.New("no triples have been inferred from the graphs that you may read; run `triplemesh reason`"))

var errLagUnknown = errors.New("the inferred triples may be behind the data; the record of the last run, or a shard, is out of reach")

// lagNote spares reads the calls that would tell them nothing new.
type lagNote struct {
	mu sync.Mutex
	// upToDate, unless 0, is a stamp at which the closure was.
	upToDate uint64
	failed   time.Time
}

// lagBehind returns nil if the inferred triples take in every commit up to a stamp, which is 0 at level 1.
// Otherwise it says why not, and whether that is only a matter of time.
func (s *Service) lagBehind(ctx context.Context, stamp uint64) (lag error, passing bool, err error) {
	r, err := s.read(ctx)
	switch {
	case err != nil:
		return nil, false, err
	case r.State == running && stamp != 0 && r.Followed >= stamp:
		// While large commits keep coming, one run follows another, and a reader might never find the gap between them.
		return nil, false, nil
	case r.State == running:
		return fmt.Errorf("%w; a run is under way", ErrBehind), true, nil
	case r.Rules == "":
		return errNoneInferred, false, nil
	case r.State == protocol.Run_STATE_CANCELLED:
		return fmt.Errorf("%w: the last run was cancelled", ErrBehind), false, nil
	case r.State == complete && stamp != 0 && r.Done.GetAsserted() >= stamp && !r.Disturbed:
		return nil, false, nil
	}
	state := s.shards.NewSnapshot()
	census, err := s.quads.CensusIn(ctx, state)
	if err != nil {
		return nil, false, err
	}
	if r.State != complete {
		return fmt.Errorf("%w: the last run failed: %s", ErrBehind, r.Error), s.isFollowing() && deservesRetry(r, census), nil
	}
	switch upToDate, err := s.isUpToDate(ctx, r, state, census); {
	case err != nil || upToDate:
		return nil, false, err
	case s.isFollowing():
		return fmt.Errorf("%w, and are catching up; to wait for that, add --catch-up (catch-up=true over HTTP)", ErrBehind), true, nil
	}
	return fmt.Errorf("%w; run `triplemesh reason` again, with --follow to have them keep up", ErrBehind), false, nil
}

// BeforeRead precedes a read of the present state with its inferred triples, by a caller who may read some graphs. If those triples do not take in
// every commit that was acknowledged before the call, it returns a warning. With catchUp it waits for that instead, or fails with ErrBehind if they never will.
func (s *Service) BeforeRead(ctx context.Context, readable rights.Graphs, catchUp bool) (warning string, err error) {
	lag := errNoneInferred
	switch sees := s.showsTo(readable); {
	case sees && catchUp:
		lag = s.catchUp(ctx)
	case sees:
		lag = s.lagOfPresent(ctx)
	}
	if lag == nil || catchUp {
		return "", lag
	}
	return lag.Error(), nil
}

// lagOfPresent is lagBehind, but never takes long.
func (s *Service) lagOfPresent(ctx context.Context) error {
	s.lag.mu.Lock()
	upToDate, resting := s.lag.upToDate, !s.lag.failed.IsZero() && run.Within(s.runtime, s.lag.failed, lagRest)
	s.lag.mu.Unlock()
	if resting {
		return errLagUnknown
	}
	var present uint64
	var lag error
	err := within(ctx, s.runtime, lagPatience, func(ctx context.Context) (err error) {
		present, err = s.shards.Poll(ctx)
		if err == nil && (present == 0 || present != upToDate) {
			lag, _, err = s.lagBehind(ctx, present)
		}
		return err
	})
	s.lag.mu.Lock()
	defer s.lag.mu.Unlock()
	switch {
	case err != nil && ctx.Err() == nil:
		s.lag.failed = s.runtime.Now()
		return errLagUnknown
	case err == nil && lag == nil:
		s.lag.upToDate = present
	}
	return lag
}

// within does some work under a context that ends after a time on a runtime's clock.
func within(ctx context.Context, runtime run.Runtime, patience time.Duration, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := runtime.NewBell()
	defer done.Ring()
	runtime.Go(func() {
		_ = done.Wait(ctx, patience) // either way the work is over
		cancel()
	})
	return work(ctx)
}

func (s *Service) catchUp(ctx context.Context) error {
	present, err := s.shards.Poll(ctx)
	for pause := firstLagPause; err == nil; pause = min(2*pause, lastLagPause) {
		var lag error
		var passing bool
		lag, passing, err = s.lagBehind(ctx, present)
		if err != nil {
			break
		}
		if !passing {
			return lag
		}
		if members := s.storageMembers(); len(members) > 0 && (pause == firstLagPause || pause == lastLagPause) {
			s.wakeAll(ctx, members[:1])
		}
		err = run.Sleep(ctx, s.runtime, pause)
	}
	return err
}
