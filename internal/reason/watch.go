package reason

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// watchPause is how often a node looks at a run that is under way.
	watchPause = time.Second
	// maxDeference bounds the looks for which a node leaves a leaderless run to those before it in the list.
	maxDeference = 4
)

// wake has the node watch the register until no run is under way.
func (s *Service) wake() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.woken = true
	if !s.watching && s.life.Err() == nil {
		s.watching = true
		s.runtime.Go(s.watch)
	}
}

func (s *Service) serveWake(ctx context.Context) error {
	s.follower.ask()
	r, err := s.read(ctx)
	if err == nil && r.State != running {
		return s.dismiss(ctx, r.Attempt)
	}
	s.wake()
	s.bell.Ring()
	return nil
}

func (s *Service) watch() {
	for absences := 0; ; {
		s.mu.Lock()
		s.woken = false
		s.mu.Unlock()
		r, err := s.read(s.life)
		switch {
		case err != nil:
		case r.State != running:
			err = s.dismiss(s.life, r.Attempt)
			if s.stopWatching() {
				return
			}
		case s.isLed(r):
			absences = 0
		case absences < s.deference(r):
			absences++
		default:
			absences, err = 0, s.lead(r)
		}
		if err != nil && s.life.Err() == nil && !errors.Is(err, errSuperseded) {
			s.shards.Logger.Warn("the reasoning run is held up", "error", err)
		}
		if s.bell.Wait(s.life, watchPause) != nil {
			_ = s.dismiss(s.life, math.MaxUint64) // it only frees the buckets, and cannot wait
			return
		}
	}
}

func (s *Service) stopWatching() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watching = s.woken
	return !s.watching
}

func (s *Service) isLed(r *protocol.Run) bool {
	if r.Leader == "" {
		return false
	}
	reply, err := s.call(s.life, r.Leader, &protocol.Reason{Attempt: r.Attempt, Op: &protocol.Reason_Leading{}})
	return err == nil && reply.GetYes()
}

// deference staggers the claims to a run, so that there is seldom more than one.
func (s *Service) deference(r *protocol.Run) int {
	switch rank := slices.Index(s.storageMembers(), s.shards.Peer); {
	case r.Leader == s.shards.Peer:
		return 0
	case rank < 0:
		return maxDeference
	case r.Leader == "":
		return min(2*rank, maxDeference)
	default:
		return min(1+rank, maxDeference)
	}
}
