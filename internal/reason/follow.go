package reason

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/protocol"
)

// Whether the closure is followed is in the charter, and the follower is the first storage member that is up. Every commit raises
// some member's frontier, and heartbeats carry those. So finding out that there is work takes no call, and writes know nothing of it.

const (
	// followerTick is how often the follower looks for signs of a commit.
	followerTick = 100 * time.Millisecond
	// settlePause is how often a call that waits for a revision looks whether it has ended.
	settlePause = 10 * time.Millisecond
)

// follower is a node's part in following.
type follower struct {
	bell run.Bell
	// asked says that somebody wants it to look now, and revising that it may be about to commit.
	asked, revising atomic.Bool

	// The rest belongs to follow. The closure has been seen to be right up to seen, or is not to be revised before a later commit.
	seen uint64
	// signs is the sum of the frontiers above seen that were known by then.
	signs uint64
	cache groundCache
	// release, unless nil, ends the hold on the history since seen.
	release func()
}

func (f *follower) ask() {
	f.asked.Store(true)
	f.bell.Ring()
}

func (s *Service) startFollower() {
	s.follower.bell = s.runtime.NewBell()
	s.shards.Charter.Watch(func(*charter.Charter) { s.follower.ask() })
	s.runtime.Go(s.follow)
}

func (s *Service) isFollowing() bool {
	i, _ := inferenceIn(s.shards.Charter.Current()) // whoever changes the section reports that
	return i.GetFollow()
}

func (s *Service) setFollowing(ctx context.Context, on bool) error {
	if !on && !s.hasHistory() {
		return nil
	}
	return s.shards.Charter.Agree(ctx, section, editing(func(i *protocol.Inference) { i.Follow = on }))
}

// Unfollow ends following. The inferred triples stay, and a run that is under way goes on.
func (s *Service) Unfollow(ctx context.Context) error {
	err := s.setFollowing(ctx, false)
	if err == nil && s.hasHistory() {
		s.settleRevisions(ctx)
	}
	return err
}

// settleRevisions waits for those that members in reach have begun.
func (s *Service) settleRevisions(ctx context.Context) {
	s.tell(ctx, s.storageMembers(), &protocol.Reason{Op: &protocol.Reason_Settle{}})
}

func (s *Service) awaitRevision(ctx context.Context) error {
	for s.follower.revising.Load() {
		if err := run.Sleep(ctx, s.runtime, settlePause); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) follow() {
	f := &s.follower
	defer f.standDown()
	for pause := time.Duration(0); f.bell.Wait(s.life, pause) == nil; {
		switch {
		case !s.isFollowing():
			f.standDown()
			pause = time.Hour
		case slices.Index(s.storageMembers(), s.shards.Peer) != 0:
			f.standDown()
			pause = watchPause
		case s.keepUp():
			pause = followerTick
		default:
			pause = watchPause
		}
	}
}

func (f *follower) standDown() {
	f.hold(nil)
	f.seen, f.signs, f.cache = 0, 0, groundCache{}
}

func (f *follower) hold(release func()) {
	if f.release != nil {
		f.release()
	}
	f.release = release
}

// keepUp revises the closure if there may have been a commit. It is false if that has to be tried again.
func (s *Service) keepUp() bool {
	f, frontiers := &s.follower, []uint64{s.shards.Frontier()}
	for _, m := range s.shards.Roster.Members() {
		if m.Role == member.Storage {
			frontiers = append(frontiers, m.Load.GetFrontier())
		}
	}
	// A restart may leave a member's frontier above that of every commit, so only a change counts.
	signsAbove := func(stamp uint64) (sum uint64) {
		for _, frontier := range frontiers {
			if frontier > stamp {
				sum += frontier
			}
		}
		return sum
	}
	if asked := f.asked.Swap(false); !asked && f.seen != 0 && signsAbove(f.seen) == f.signs {
		return true
	}
	seen, err := s.look()
	if err != nil && s.life.Err() == nil && !errors.Is(err, errSuperseded) {
		s.shards.Logger.Warn("the inferred triples cannot keep up just now", "error", err)
	}
	f.seen, f.signs = seen, signsAbove(seen)
	return seen != 0
}

// look does what the latest run calls for, and returns a stamp up to which nothing is left to do, or 0.
func (s *Service) look() (seen uint64, err error) {
	f := &s.follower
	// Set before the register is read, so that the leader of a later run either waits for this or is seen by it.
	f.revising.Store(true)
	defer f.revising.Store(false)
	r, err := s.read(s.life)
	switch {
	case err != nil || !s.isFollowing() || !s.hasHistory():
		return 0, err
	case r.State == running:
		s.wake()
		return 0, nil
	case r.State == complete && r.Rules != "":
		return s.followRun(r)
	}
	f.hold(nil)
	present := s.shards.NewSnapshot()
	census, err := s.quads.CensusIn(s.life, present)
	switch {
	case err != nil:
		return 0, err
	case deservesRetry(r, census):
		return 0, s.runAgain(r, false)
	}
	return present.Stamp(), nil
}

// deservesRetry reports whether a run has failed on other data than a state has.
func deservesRetry(r *protocol.Run, state reading.Census) bool {
	return r.State == protocol.Run_STATE_FAILED && state.Digest != r.Digest
}

// followRun revises the closure of a complete run, or starts another if that cannot be done.
func (s *Service) followRun(last *protocol.Run) (seen uint64, err error) {
	f, r, began := &s.follower, proto.CloneOf(last), s.runtime.Now()
	switch err := s.revise(s.life, r, &f.cache); {
	case errors.Is(err, rules.ErrRunAnew), errors.Is(err, rules.ErrLimit), errors.Is(err, fault.ErrHorizon):
		return 0, s.runAgain(last, errors.Is(err, fault.ErrHorizon))
	case err != nil:
		return 0, err
	}
	if !proto.Equal(r.Effort, last.Effort) {
		r.Incremental, r.Rounds, r.Workers = true, 0, []string{s.shards.Peer}
		r.Started, r.Ended = began.UnixMilli(), s.runtime.Now().UnixMilli()
	}
	if !proto.Equal(r, last) {
		_, err = s.change(s.life, func(old *protocol.Run) (*protocol.Run, error) {
			if !proto.Equal(old, last) && !proto.Equal(old, r) {
				return nil, errSuperseded
			}
			return r, nil
		})
	}
	if err != nil {
		return 0, err
	}
	// Only the versions that end after the stamp are needed.
	f.hold(s.shards.NewSnapshotAt(r.Done.GetAsserted() + 1).Hold())
	return r.Done.GetAsserted(), nil
}

// runAgain starts a run like the last, unless another has been started since.
func (s *Service) runAgain(last *protocol.Run, mayBuildOn bool) error {
	return s.start(s.life, func(old *protocol.Run) (*protocol.Run, error) {
		if old.Id != last.Id {
			return nil, errSuperseded
		}
		r := &protocol.Run{Rules: old.Rules, Routing: old.Routing, OwnRules: old.OwnRules, Graphs: old.Graphs}
		if old.State == complete && !old.Disturbed {
			r.Followed = old.Done.GetAsserted()
		}
		if mayBuildOn {
			s.buildOn(r, old)
		}
		return r, nil
	})
}
