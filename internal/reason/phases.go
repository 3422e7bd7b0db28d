package reason

import (
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Swapping one set of partitions ends at either limit. The closing phase finds what it leaves.
const (
	maxSwaps = 16
	// maxVainSwaps counts swaps in a row that lead to no conclusion.
	maxVainSwaps = 2
)

// writePatience is how long one attempt waits for earlier writes to be delivered.
const writePatience = 30 * time.Second

// work takes the run from where it stands to its end.
func (l *leader) work() error {
	r := l.run
	// A dead worker's conclusions may still be on their way, with a stamp ahead of every clock.
	if err := l.shards.AwaitWrites(l.life, writePatience); err != nil {
		return err
	}
	// The workers' snapshots are all later than this one, and some last as long as a phase.
	defer l.shards.NewSnapshotAt(l.shards.Frontier()).Hold()()
	// Swapping cannot be repeated exactly, so it starts over.
	if r.Phase <= protocol.Run_PHASE_SWAPPING {
		if err := l.plan(); err != nil {
			return err
		}
	}
	if err := l.enlist(); err != nil {
		return err
	}
	if r.Phase == protocol.Run_PHASE_SWAPPING {
		if err := l.swap(); err != nil {
			return err
		}
	}
	for r.Phase == protocol.Run_PHASE_CLOSING {
		if err := l.round(); err != nil {
			return err
		}
	}
	if !r.Incremental {
		if err := l.perform(protocol.Step_KIND_SWEEP); err != nil {
			return err
		}
	}
	if err := l.narrowBasis(); err != nil {
		return err
	}
	return l.finish()
}

// now returns a stamp above those of all acknowledged writes. Workers raise their clocks to it before they write.
// A large write that is still ahead of the clocks lies above it, like any write that comes later.
func (l *leader) now() (uint64, error) {
	_, err := l.shards.Survey(l.life, region.Set{Spans: region.Spans{quadkey.SubjectShare(0, 1)}})
	if err != nil {
		return 0, err
	}
	now := l.shards.StampAbove(l.run.Attempt)
	return now, l.readFrom(now)
}

// readFrom keeps this node's snapshots from lying below a stamp. A commit could otherwise join a window that ends there after it has been read.
func (s *Service) readFrom(stamp uint64) error {
	if s.shards.Frontier() == 0 {
		return nil
	}
	return s.shards.Promise(stamp)
}

// digestUpTo sums up the asserted quads that were last put by a stamp.
func (l *leader) digestUpTo(stamp uint64) (uint64, error) {
	census, err := l.quads.View(reading.Window{Asserted: reading.Stamps{UpTo: stamp}}).Census(l.life)
	return census.Digest, err
}

// plan fixes the asserted quads that the run covers, and finds out how much of the last run still holds.
func (l *leader) plan() error {
	r := l.run
	now, err := l.now()
	if err != nil {
		return err
	}
	digest, err := l.digestUpTo(now)
	if err != nil {
		return err
	}
	// Without snapshots, a write may have reached the digest's ordering and not those that joins go through.
	if l.shards.Frontier() == 0 {
		if err := l.shards.AwaitWrites(l.life, writePatience); err != nil {
			return err
		}
	}
	unchanged, incremental := digest == r.Digest, false
	if r.BuildsOn {
		incremental, err = l.canBuildOn(unchanged)
		if err != nil {
			return err
		}
	}
	r.BuildsOn, r.Incremental, r.Digest = false, incremental, digest
	r.Next = &protocol.Frontier{Asserted: now, Inferred: now}
	switch {
	case r.Rules == "":
		r.Phase, r.Epoch = protocol.Run_PHASE_SWEEPING, now
	case incremental && unchanged:
		r.Phase, r.Done = protocol.Run_PHASE_SWEEPING, r.Next
	case incremental:
		r.Phase = protocol.Run_PHASE_CLOSING
	default:
		r.Phase, r.Epoch, r.Done = protocol.Run_PHASE_SWAPPING, now, &protocol.Frontier{Inferred: now}
	}
	return nil
}

// canBuildOn reports whether the last run's premises and conclusions are all still there, and no others among them.
func (l *leader) canBuildOn(unchanged bool) (bool, error) {
	census, err := l.quads.Census(l.life)
	if err != nil || census.Inferred != l.run.Inferred {
		return false, err
	}
	if unchanged {
		return true, nil
	}
	digest, err := l.digestUpTo(l.run.Done.GetAsserted())
	return digest == l.run.Digest, err
}

func (l *leader) swap() error {
	for more := true; more; {
		if err := l.perform(protocol.Step_KIND_DIVIDE, protocol.Step_KIND_STORE); err != nil {
			return err
		}
		more = slices.ContainsFunc(l.replies, (*protocol.ReasonReply).GetMore)
		for swaps, vain := 0, 0; len(l.replies) > 1 && swaps < maxSwaps && vain < maxVainSwaps; swaps++ {
			before := l.drawn()
			if err := l.perform(protocol.Step_KIND_SWAP); err != nil {
				return err
			}
			vain++
			if l.drawn() > before {
				vain = 0
			}
		}
		if err := l.perform(protocol.Step_KIND_DRAIN, protocol.Step_KIND_STORE); err != nil {
			return err
		}
	}
	return l.nextRound(l.run.Done)
}

func (l *leader) drawn() (total uint64) {
	for _, reply := range l.replies {
		total += reply.GetDrawn()
	}
	return total
}

// nextRound fixes a round's bounds before it starts. An attempt that repeats the
// round takes nothing after them as known, so it stores anew all that the last one may have.
func (l *leader) nextRound(done *protocol.Frontier) error {
	now, err := l.now()
	if err != nil {
		return err
	}
	l.run.Done, l.run.Next = done, &protocol.Frontier{Asserted: l.run.Next.GetAsserted(), Inferred: now}
	return l.advance(protocol.Run_PHASE_CLOSING)
}

func (l *leader) round() error {
	before := l.run.Effort.GetStored()
	if err := l.perform(protocol.Step_KIND_ROUND, protocol.Step_KIND_STORE); err != nil {
		return err
	}
	l.run.Rounds++
	if l.run.Effort.Stored > before {
		return l.nextRound(l.run.Next)
	}
	l.run.Done = l.run.Next
	return l.advance(protocol.Run_PHASE_SWEEPING)
}

// finish counts what the run stands for, so that any later difference shows it to be out of date.
func (l *leader) finish() error {
	r := l.run
	census, err := l.quads.View(window(r.Epoch, nil, r.Next)).Census(l.life)
	if err != nil {
		return err
	}
	r.Inferred, r.Disturbed = census.Inferred, census.Digest != r.Digest
	r.State, r.Ended = complete, l.runtime.Now().UnixMilli()
	return l.advance(r.Phase)
}
