package reason

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Triples stop roaming at either limit. The closing phase finds what it leaves.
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
	if l.hasHistory() {
		l.settleRevisions(l.life)
	}
	// A dead worker's conclusions may still be on their way, with a stamp ahead of every clock.
	if err := l.shards.AwaitWrites(l.life, writePatience); err != nil {
		return err
	}
	// The workers' snapshots are all later than this one, and some last as long as a phase.
	defer l.shards.NewSnapshotAt(l.shards.Frontier()).Hold()()
	if r.BuildsOn && r.Rules != "" && l.hasHistory() {
		if revised, err := l.tryRevision(); revised || err != nil {
			return err
		}
	}
	if err := l.widenBasis(); err != nil {
		return err
	}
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
	if !r.Incremental && l.unswept {
		if err := l.perform(protocol.Step_KIND_SWEEP); err != nil {
			return err
		}
	}
	if err := l.narrowBasis(); err != nil {
		return err
	}
	return l.finish()
}

// tryRevision completes the run by revising the last one's closure, unless that cannot be done.
func (l *leader) tryRevision() (revised bool, err error) {
	r := l.run
	switch err := l.revise(l.life, r, &groundCache{}); {
	case errors.Is(err, rules.ErrRunAnew), errors.Is(err, rules.ErrLimit):
		r.BuildsOn = false
		return false, nil
	case errors.Is(err, fault.ErrHorizon):
		r.BuildsOn = !r.Disturbed
		return false, nil
	case err != nil:
		return false, err
	}
	r.BuildsOn, r.Incremental, r.Workers = false, true, []string{r.Leader}
	return true, l.complete()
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
	if !s.hasHistory() {
		return nil
	}
	return s.shards.Promise(stamp)
}

// digestUpTo sums up the asserted quads that were last put by a stamp.
func (l *leader) digestUpTo(stamp uint64) (uint64, error) {
	census, err := l.quads.View(reading.Window{Asserted: reading.Stamps{UpTo: stamp}}).Census(l.life)
	return census.Digest, err
}

// censusAt sums up the state at a stamp that has just been taken. Without snapshots, the holders must look at each quad's stamp.
func (l *leader) censusAt(now uint64) (reading.Census, error) {
	if l.hasHistory() {
		return l.quads.CensusIn(l.life, l.shards.NewSnapshotAt(now))
	}
	return l.quads.View(reading.Window{Asserted: reading.Stamps{UpTo: now}, Inferred: reading.Always}).Census(l.life)
}

// plan fixes the asserted quads that the run covers, and finds out how much of the last run still holds.
func (l *leader) plan() error {
	r := l.run
	now, err := l.now()
	if err != nil {
		return err
	}
	census, err := l.censusAt(now)
	if err != nil {
		return err
	}
	// Without snapshots, a write may have reached the digest's ordering and not those that joins go through.
	if !l.hasHistory() {
		if err := l.shards.AwaitWrites(l.life, writePatience); err != nil {
			return err
		}
	}
	r.GraphsDigest, err = l.graphsDigest(l.life, r, l.shards.NewSnapshotAt(now))
	if err != nil {
		return err
	}
	unchanged, incremental := census.Digest == r.Digest, false
	if r.BuildsOn {
		incremental, err = l.canBuildOn(unchanged)
		if err != nil {
			return err
		}
	}
	r.BuildsOn, r.Incremental, r.Digest, r.Revision = false, incremental, census.Digest, 0
	l.unswept = census.Inferred > 0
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

// swap leaves all the work to the rounds if a worker has no buckets, which is so in the first release.
func (l *leader) swap() error {
	r := l.run
	if slices.ContainsFunc(l.replies, func(enlisted *protocol.ReasonReply) bool { return !enlisted.GetYes() }) {
		return l.nextRound(r.Done)
	}
	if err := l.perform(protocol.Step_KIND_FILL); err != nil {
		return err
	}
	if roams(r) {
		if err := l.repeat(protocol.Step_KIND_ROAM, maxSwaps, maxVainSwaps); err != nil {
			return err
		}
	}
	if err := l.repeat(protocol.Step_KIND_CONQUER, math.MaxInt, 1); err != nil {
		return err
	}
	if err := l.perform(protocol.Step_KIND_HAND_OVER, protocol.Step_KIND_KEEP); err != nil {
		return err
	}
	if slices.ContainsFunc(l.replies, (*protocol.ReasonReply).GetIncomplete) {
		return l.nextRound(r.Done)
	}
	now, err := l.now()
	if err != nil {
		return err
	}
	r.Next = &protocol.Frontier{Asserted: r.Next.GetAsserted(), Inferred: now}
	r.Done, l.exact = r.Next, isSnapshot(r.Next.Asserted)
	return l.advance(protocol.Run_PHASE_SWEEPING)
}

// repeat has the workers take a step at most so many times, and until nothing has left a bucket in some steps in a row.
func (l *leader) repeat(kind protocol.Step_Kind, most, mostVain int) error {
	for taken, vain := 0, 0; taken < most && vain < mostVain; taken++ {
		before := l.drawn()
		if err := l.perform(kind); err != nil {
			return err
		}
		vain++
		if l.drawn() > before {
			vain = 0
		}
	}
	return nil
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
	if !l.exact {
		census, err := l.quads.View(window(r.Epoch, nil, r.Next)).Census(l.life)
		if err != nil {
			return err
		}
		r.Inferred, r.Disturbed = census.Inferred, census.Digest != r.Digest
	}
	if !l.hasHistory() {
		return l.complete()
	}
	present := l.shards.NewSnapshot()
	census, err := l.quads.CensusIn(l.life, present)
	if err != nil {
		return err
	}
	if l.exact {
		r.Inferred, r.Disturbed = census.Inferred, false
	}
	// A revision need not look at the run's own writes, nor at any other if they have left the data as it was.
	r.Done = &protocol.Frontier{Asserted: r.Done.GetAsserted(), Inferred: max(present.Stamp(), r.Done.GetInferred())}
	if standsFor(r, census) {
		r.Done.Asserted = r.Done.Inferred
	}
	return l.complete()
}

func (l *leader) complete() error {
	l.run.State, l.run.Ended = complete, l.runtime.Now().UnixMilli()
	return l.advance(l.run.Phase)
}
