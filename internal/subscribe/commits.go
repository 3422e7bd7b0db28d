package subscribe

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/rdf"
)

// From level 2 on a chain follows the history. Its mailbox has a stamp, followed, and a write only tells it how far to go.
// It reads the changes to its patterns from one stamp to the other, and takes them in commit by commit.
//
// Invariants:
//
//   - The solutions kept are those at followed, but for part of the next commit's changes if a step has ended among them.
//     Taking that commit in again finds only the rest.
//   - The read of the changes is a snapshot, so no commit up to its stamp can change those patterns afterwards.
//   - A write is not finished until the chains that it concerns have followed it.

// maxReplayedBytes bounds the changes, and the solutions kept around them, that an evaluation holds at once.
const maxReplayedBytes = 8 << 20

// catchUp takes in the commits up to a stamp.
func (e *evaluation) catchUp(upTo uint64) error {
	// A chain from level 1 has taken in every write of that level, since they all finish before the first commit.
	e.followed = max(e.followed, store.Era-1)
	err := e.takeInUpTo(upTo)
	if errors.Is(err, fault.ErrHorizon) {
		err = e.skipQuietTime(upTo)
		if err == nil {
			err = e.takeInUpTo(upTo)
		}
	}
	if !errors.Is(err, fault.ErrHorizon) {
		return err
	}
	e.step.Letters = append(e.step.Letters, missedLetter("the chain could not be told of commits for longer than the history lasts; "+
		"the next notifications lead from its last solutions to the present ones, and leave out those that came and went meanwhile"))
	if err := e.revise(); err != nil {
		return err
	}
	if err := e.tellOfLimit(e.compareWithPresent()); err != nil {
		return err
	}
	return e.revise()
}

// skipQuietTime serves a chain that nothing has concerned for longer than the history lasts. It moves on to just before
// the oldest write that is not finished. Had a finished one concerned the chain, that would have taken a step, and the next would be stale.
func (e *evaluation) skipQuietTime(upTo uint64) error {
	// After this read, a write that is still undecided can change the patterns only above upTo.
	if err := e.eachChange(upTo-1, upTo, func([]history.Change) error { return nil }); err != nil {
		return err
	}
	oldest, err := e.shards.OldestUnfinished(e.life)
	if err == nil {
		e.followed = max(e.followed, min(oldest, upTo)-1)
	}
	return err
}

func (e *evaluation) takeInUpTo(upTo uint64) error {
	defer e.shards.NewSnapshotAt(e.followed).Hold()()
	for e.followed < upTo {
		reached, err := e.takeInSome(upTo)
		if err != nil {
			return err
		}
		e.followed = reached
		if err := e.revise(); err != nil {
			return err
		}
	}
	return nil
}

// takeInSome takes in as many of the next commits as fit in memory, or else the next one in batches.
func (e *evaluation) takeInSome(upTo uint64) (reached uint64, err error) {
	var changes []history.Change
	sizes, total := map[uint64]int{}, 0
	err = e.eachChange(e.followed, upTo, func(batch []history.Change) error {
		for _, c := range batch {
			size := sizeOf(c.Quad) + entryBytes
			sizes[c.Stamp], total = sizes[c.Stamp]+size, total+size
		}
		if total <= maxReplayedBytes {
			changes = append(changes, batch...)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	if total <= maxReplayedBytes {
		return upTo, e.takeInEach(changes)
	}
	stamps, fit := slices.Sorted(maps.Keys(sizes)), 0
	for size := sizes[stamps[0]]; size <= maxReplayedBytes; size += sizes[stamps[fit]] {
		fit++
	}
	if fit > 0 {
		return e.takeInSome(stamps[fit-1])
	}
	e.commit, e.inBatches = stamps[0], stamps[0]
	state := e.stateAt(e.commit)
	return e.commit, e.eachChange(e.followed, e.commit, func(batch []history.Change) error {
		if err := e.takeIn(state, commitOf(batch)); err != nil {
			return err
		}
		return e.revise()
	})
}

// takeInEach takes all the changes of some commits. It leaves the last step to its caller.
func (e *evaluation) takeInEach(changes []history.Change) error {
	slices.SortStableFunc(changes, func(a, b history.Change) int { return cmp.Compare(a.Stamp, b.Stamp) })
	if e.live == nil && len(changes) > 0 && changes[0].Stamp != changes[len(changes)-1].Stamp {
		// Commits that meet a limit together may not do so one by one.
		if err := e.replay(changes); !errors.Is(err, match.ErrLimit) {
			return err
		}
	}
	for _, own := range byCommit(changes) {
		if own[0].Stamp <= e.followed {
			continue
		}
		// takeIn reads the solutions kept, and does not see the step in hand.
		if e.step.Size > 0 {
			if err := e.revise(); err != nil {
				return err
			}
		}
		e.commit = own[0].Stamp
		if err := e.takeIn(e.stateAt(e.commit), commitOf(own)); err != nil {
			return err
		}
		e.followed = e.commit
	}
	return nil
}

// replay takes in the sorted changes of several commits, with the round trips of one.
func (e *evaluation) replay(changes []history.Change) error {
	last := changes[len(changes)-1].Stamp
	changes, err := e.withoutHidden(changes, last)
	if err != nil {
		return err
	}
	groups := byCommit(changes)
	commits := make([]match.Commit, len(groups))
	for i, own := range groups {
		commits[i] = commitOf(own)
	}
	replay, err := e.solver.NewReplay(e.life, e.stateAt(last), commits)
	if err != nil {
		return err
	}
	e.loaded, err = e.loadSolutions(slices.Concat(replay.Seeds...))
	defer func() { e.loaded = nil }()
	for i := 0; i < len(groups) && err == nil; i++ {
		var current []match.Row
		e.commit = groups[i][0].Stamp
		current, err = replay.Next()
		if err == nil {
			err = e.reconcile(e.loaded.under(replay.Seeds[i]), current, breaksOf(replay.Seeds[i]))
		}
		if err == nil {
			e.followed = e.commit
		}
	}
	return err
}

// withoutHidden leaves out the sorted changes that the subscriber does not see, since it has the triple's twin all the while.
func (e *evaluation) withoutHidden(changes []history.Change, last uint64) ([]history.Change, error) {
	if !e.sub.interest.Inferred {
		return changes, nil
	}
	var twins []rdf.Quad
	for _, c := range changes {
		if twin, has := twinOf(c.Quad); has {
			twins = append(twins, twin)
		}
	}
	present, err := e.quads.Stored(e.life, e.shards.NewSnapshotAt(last), twins)
	if err != nil {
		return nil, err
	}
	var shown []history.Change
	for _, c := range slices.Backward(changes) {
		if twin, has := twinOf(c.Quad); !has || !present[twin] {
			shown = append(shown, c)
		}
		present[c.Quad] = !c.Added
	}
	slices.Reverse(shown)
	return shown, nil
}

// twinOf returns the same triple as inferred if it is asserted in the unnamed graph, and the other way round.
func twinOf(q rdf.Quad) (twin rdf.Quad, has bool) {
	if q.G == "" {
		return rdf.Quad{S: q.S, P: q.P, O: q.O, G: quadkey.InferredGraph}, true
	}
	return shown(q), q.G == quadkey.InferredGraph
}

// shown returns a stored quad as a subscriber sees it.
func shown(q rdf.Quad) rdf.Quad {
	if q.G == quadkey.InferredGraph {
		q.G = ""
	}
	return q
}

func byCommit(sorted []history.Change) (groups [][]history.Change) {
	for start, end := 0, 1; start < len(sorted); end++ {
		if end == len(sorted) || sorted[end].Stamp != sorted[start].Stamp {
			groups, start = append(groups, sorted[start:end]), end
		}
	}
	return groups
}

func commitOf(changes []history.Change) (commit match.Commit) {
	for _, c := range changes {
		if c.Added {
			commit.Added = append(commit.Added, shown(c.Quad))
		} else {
			commit.Removed = append(commit.Removed, shown(c.Quad))
		}
	}
	return commit
}

// eachChange visits the changes that concern the chain, after one stamp and up to another. One may come several times.
func (e *evaluation) eachChange(after, upTo uint64, visit func([]history.Change) error) error {
	return history.Changes(e.life, e.shards.NewSnapshotAt(upTo), after, e.patternKeys, func(batch []history.Change) error {
		batch = slices.DeleteFunc(batch, func(c history.Change) bool {
			return c.Quad.G == quadkey.InferredGraph && !e.sub.interest.Inferred || !e.sub.query.Concerns(shown(c.Quad))
		})
		if len(batch) == 0 {
			return nil
		}
		return visit(batch)
	})
}

// patternKeysOf returns sets that have a key for every quad that can change a chain's solutions.
func patternKeysOf(sub *subscriber) (sets []region.Set) {
	for _, a := range sub.query.AllPlaces() {
		triples := []source.Triple{tripleOf(a.Terms)}
		if triples[0] == (source.Triple{}) && a.Terms.G != "" {
			sets = append(sets, quadkey.CANSet(&source.Request{Triples: triples, Graphs: source.Graphs{Only: []rdf.Term{a.Terms.G}}}))
			continue
		}
		for _, set := range quadkey.AtlasSets(triples, a.Objects) {
			if i := slices.IndexFunc(sets, func(other region.Set) bool { return other.Space() == set.Space() }); i >= 0 {
				sets[i].Spans = region.Union(slices.Concat(sets[i].Spans, set.Spans))
			} else {
				sets = append(sets, set)
			}
		}
	}
	return sets
}
