package subscribe

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has a chain's joins. They depend only on the changes and on the states that follow them, so any storage node can make them, in any order.

// finding is the solutions that hold after a commit, around some of its changes. It is as protocol.ChainFinding.
type finding struct {
	commit uint64
	kind   protocol.ChainFinding_Kind
	seeds  []match.Seed
	// One of rows may come several times.
	rows  []match.Row
	limit string
}

func (f finding) size() (bytes int) {
	for _, row := range f.rows {
		for _, term := range row {
			bytes += len(term)
		}
	}
	return bytes + entryBytes*(1+len(f.rows)+len(f.seeds))
}

// rowReader says what the rows of a query stand for, whichever way they are found.
type rowReader interface {
	All(ctx context.Context, from source.Source) ([]match.Row, error)
	Identity(match.Row) match.Key
	SeedKeys(match.Row) []match.Key
	DecodeRow([]byte) (match.Row, error)
	Bindings(match.Row) ([]rdf.Term, error)
	Quads(match.Row) []rdf.Quad
}

// finder makes the joins of one chain. It belongs to one goroutine.
type finder struct {
	*Service
	ctx      context.Context
	interest source.Interest
	// rows is one of the next two, and the other is nil.
	rows   rowReader
	solver *match.Evaluator
	live   *match.LiveEvaluator
}

func (s *Service) newFinder(ctx context.Context, sub *subscriber) *finder {
	f := &finder{Service: s, ctx: ctx, interest: sub.interest}
	if sub.query.IsLive() {
		f.live = sub.query.NewLiveEvaluator(s.shards.Memory)
		f.rows = f.live
	} else {
		f.solver = sub.query.NewEvaluator()
		f.rows = f.solver
	}
	return f
}

// fixedStore is a store whose reads all show one state.
type fixedStore struct {
	source.Store
	state source.Snapshot
}

func (s fixedStore) Read() source.Snapshot { return s.state }

// stateAt returns what the subscriber sees at a stamp. With 0 that is whatever is stored.
func (f *finder) stateAt(stamp uint64) source.Source {
	var store source.Store = fixedStore{state: f.quads.ReadIn(f.shards.NewSnapshotAt(stamp))}
	if f.interest.Inferred {
		store = source.WithInferred(store)
	}
	if within := f.interest.Within; f.live != nil && within.Hides() {
		// The patterns of any other query keep to those graphs by themselves.
		store = restrict.Store(store, rights.Rights{Read: within.Graphs()}, nil)
	}
	return store.Read()
}

// find visits the findings of some changes, commit by commit. The changes are sorted by stamp. They are
// either all that concern the chain in a run of commits or, unless the query is live, some of one commit's.
func (f *finder) find(changes []history.Change, visit func(finding) error) error {
	groups := byCommit(changes)
	if f.live == nil && len(groups) > 1 {
		found, err := f.replay(changes)
		for i := 0; i < len(found) && err == nil; i++ {
			err = visit(found[i])
		}
		// Commits that meet a limit together may not do so one by one.
		if found != nil || !errors.Is(err, match.ErrLimit) {
			return err
		}
	}
	for _, own := range groups {
		found, err := f.around(own[0].Stamp, commitOf(own))
		if err == nil {
			err = visit(found)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// around returns the finding of some changes of one commit.
func (f *finder) around(commit uint64, changed match.Commit) (found finding, err error) {
	state, all := f.stateAt(commit), false
	switch found.commit = commit; {
	case f.live == nil:
		found.seeds = f.solver.Seeds(changed.Added, changed.Removed)
		found.rows, err = f.solver.Grow(f.ctx, state, found.seeds)
	case f.live.Counts():
		found.kind = protocol.ChainFinding_KIND_DIFFERENCES
		found.seeds, found.rows, all, err = f.live.Differences(f.ctx, f.stateAt(commit-1), state, changed)
	default:
		found.seeds, found.rows, all, err = f.live.Around(f.ctx, state, changed)
	}
	if all && err == nil {
		return f.whole(commit)
	}
	return withinLimits(found, err)
}

// whole returns the finding that has the whole answer after a commit.
func (f *finder) whole(commit uint64) (finding, error) {
	rows, err := f.rows.All(f.ctx, f.stateAt(commit))
	return withinLimits(finding{commit: commit, kind: protocol.ChainFinding_KIND_WHOLE, rows: rows}, err)
}

// withinLimits turns a limit into a finding, and returns any other error.
func withinLimits(found finding, err error) (finding, error) {
	if errors.Is(err, match.ErrLimit) {
		return finding{commit: found.commit, limit: err.Error()}, nil
	}
	return found, err
}

// replay finds for several commits with the round trips of one. After an error it returns nil.
func (f *finder) replay(changes []history.Change) ([]finding, error) {
	last := changes[len(changes)-1].Stamp
	changes, err := f.withoutHidden(changes, last)
	if err != nil {
		return nil, err
	}
	groups := byCommit(changes)
	commits, found := make([]match.Commit, len(groups)), make([]finding, len(groups))
	for i, own := range groups {
		commits[i] = commitOf(own)
	}
	replay, err := f.solver.NewReplay(f.ctx, f.stateAt(last), commits)
	for i := 0; i < len(groups) && err == nil; i++ {
		found[i] = finding{commit: groups[i][0].Stamp, seeds: replay.Seeds[i]}
		found[i].rows, err = replay.Next()
	}
	if err != nil {
		return nil, err
	}
	return found, nil
}

// withoutHidden leaves out the sorted changes that the subscriber does not see, since it has the triple's twin all the while.
func (f *finder) withoutHidden(changes []history.Change, last uint64) ([]history.Change, error) {
	if !f.interest.Inferred {
		return changes, nil
	}
	var twins []rdf.Quad
	for _, c := range changes {
		if twin, has := twinOf(c.Quad); has {
			twins = append(twins, twin)
		}
	}
	present, err := f.quads.Stored(f.ctx, f.shards.NewSnapshotAt(last), twins)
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
