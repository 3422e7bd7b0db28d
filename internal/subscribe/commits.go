package subscribe

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// From level 2 on a chain follows the history. Its mailbox has a stamp, followed, and a write only tells it how far to go.
// It reads the changes to its patterns from one stamp to the other, and takes them in commit by commit.
//
// Invariants:
//
//   - The solutions kept are those at followed, but for part of the next commit's changes if a step has ended among them.
//     Taking that commit in again finds only the rest.
//   - The changes are read in a snapshot of the patterns or of the commits' notes, so no commit up to its stamp can change those patterns afterwards.
//   - A write is not finished until the chains that it concerns have followed it.

const (
	// maxReplayedBytes bounds the changes, and the solutions kept around them, that an evaluation holds at once.
	maxReplayedBytes = 8 << 20
	// wideShards is the most shards that the history has. Patterns that lie in more are wide.
	wideShards = 64
	// notesPatience is how long a chain waits for the notes, which an outage or an unrelated large write can hold up.
	notesPatience = time.Second
)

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
		return upTo, e.takeIn(changes)
	}
	stamps, fit := slices.Sorted(maps.Keys(sizes)), 0
	for size := sizes[stamps[0]]; size <= maxReplayedBytes; size += sizes[stamps[fit]] {
		fit++
	}
	if fit > 0 {
		return e.takeInSome(stamps[fit-1])
	}
	return stamps[0], e.takeInLarge(stamps[0])
}

// takeInLarge takes in the next commit, whose changes do not fit in memory. It leaves the last step to its caller.
func (e *evaluation) takeInLarge(commit uint64) error {
	if e.live == nil {
		return e.eachChange(e.followed, commit, e.takeIn)
	}
	found, err := e.whole(commit)
	if err != nil {
		return err
	}
	return e.apply([]finding{found})
}

// takeIn takes in all the changes of some commits, or a batch of one commit's. It leaves the last step to its caller.
func (e *evaluation) takeIn(changes []history.Change) error {
	slices.SortStableFunc(changes, func(a, b history.Change) int { return cmp.Compare(a.Stamp, b.Stamp) })
	var gathered []finding
	size := 0
	err := e.spread(changes, func(found finding) (err error) {
		gathered, size = append(gathered, found), size+found.size()
		if size >= maxReplayedBytes {
			err, gathered, size = e.apply(gathered), nil, 0
		}
		return err
	})
	if err != nil {
		return err
	}
	return e.apply(gathered)
}

// eachChange visits the changes that concern the chain, after one stamp and up to another. One may come several times.
func (e *evaluation) eachChange(after, upTo uint64, visit func([]history.Change) error) error {
	keys, isNarrowed := e.changedSubjects(after, upTo)
	if !isNarrowed {
		keys = e.patternKeys
		defer e.measureWidth()
	}
	return history.Changes(e.life, e.shards.NewSnapshotAt(upTo), after, keys, func(batch []history.Change) error {
		batch = slices.DeleteFunc(batch, func(c history.Change) bool {
			return c.Quad.G == quadkey.InferredGraph && !e.sub.interest.Inferred || !e.sub.query.Concerns(shown(c.Quad))
		})
		if len(batch) == 0 {
			return nil
		}
		return visit(batch)
	})
}

// changedSubjects spares a chain whose patterns lie in many shards from asking them all. It takes a round trip, and knows nothing of inferred triples.
func (e *evaluation) changedSubjects(after, upTo uint64) (keys []region.Set, known bool) {
	rt := e.shards.Runtime
	if !e.isWide || e.sub.interest.Inferred || run.Within(rt, e.notesWereSlow, shunTime) {
		return nil, false
	}
	ctx, cancel := context.WithCancel(e.life)
	defer cancel()
	rt.Go(func() {
		_ = run.Sleep(ctx, rt, notesPatience) // it ends early once the notes are read
		cancel()
	})
	subjects, known := history.ChangedSubjects(ctx, e.shards, after, upTo)
	if ctx.Err() != nil {
		e.notesWereSlow = rt.Now()
	}
	if len(subjects.Spans) == 0 {
		return nil, known
	}
	return []region.Set{subjects}, known
}

// measureWidth follows a read of the patterns, by which the node has learned their shards.
func (e *evaluation) measureWidth() {
	count := 0
	for _, set := range e.patternKeys {
		shards, _ := e.shards.Maps[set.Space()].Cover(set)
		count += len(shards)
	}
	e.isWide = count > wideShards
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
