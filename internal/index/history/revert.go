package history

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxConflicts is how many of the later commits a refusal names.
const maxConflicts = 10

// Revert makes a commit in a store of the same swarm that removes what another has added, and adds what it has removed.
// It is fault.ErrConflict if a later commit has put or deleted one of those quads.
func (p *Past) Revert(ctx context.Context, to source.Store, commit string, options bulk.Options) (bulk.Totals, error) {
	stamp, err := p.find(ctx, commit)
	if err != nil {
		return bulk.Totals{}, fault.Abandonment(err)
	}
	defer p.shards.NewSnapshotAt(stamp - 1).Hold()()
	options.Message = cmp.Or(options.Message, "Revert "+source.CommitID(stamp).String())
	return bulk.Apply(ctx, to, options, func(change *bulk.Change) error {
		change.Then(func(ctx context.Context, now source.Snapshot) error {
			r := &reversal{past: p, stamp: stamp, now: now, change: change}
			return r.run(ctx)
		})
		return nil
	})
}

// find returns the stamp of a commit whose changes are still known.
func (p *Past) find(ctx context.Context, commit string) (stamp uint64, err error) {
	m, err := ParseMoment(commit)
	switch {
	case err != nil || !m.isCommit:
		return 0, fault.Mark(source.ErrInvalid, fmt.Errorf("%.80q is not a commit, which has 16 hexadecimal digits; `log` lists them", commit))
	case m.stamp <= p.Horizon:
		return 0, p.tooEarly("the state before " + commit)
	}
	err = p.notes(ctx, notesOf([]uint64{m.stamp}), m.stamp-1, m.stamp, 1, func(c Commit) (more bool, err error) {
		stamp = uint64(c.ID)
		return false, nil
	})
	if err == nil && stamp == 0 {
		err = fault.Mark(fault.ErrConflict, fmt.Errorf("there is no commit %s; `log` lists them", commit))
	}
	return stamp, err
}

// reversal is one attempt at a revert.
type reversal struct {
	past   *Past
	stamp  uint64
	now    source.Snapshot
	change *bulk.Change
	// conflicts are the earliest of the later commits, and example is a quad that one has touched.
	conflicts []uint64
	example   rdf.Quad
}

func (r *reversal) run(ctx context.Context) error {
	if err := r.now.Confirm(ctx); err != nil {
		return err
	}
	err := Diff(ctx, r.past.shards, r.stamp, r.stamp-1, func(changes []Change) error {
		if slices.ContainsFunc(changes, r.past.isHidden) {
			return errHiddenChange
		}
		if err := r.findConflicts(ctx, changes); err != nil || len(r.conflicts) > 0 {
			return err
		}
		return r.undo(ctx, changes)
	})
	if err != nil || len(r.conflicts) == 0 {
		return err
	}
	var names []string
	for _, stamp := range r.conflicts {
		names = append(names, source.CommitID(stamp).String())
	}
	if len(names) > maxConflicts {
		names[maxConflicts] = "and more"
	}
	return fault.Mark(fault.ErrConflict, fmt.Errorf("the commit %s conflicts with later ones that touched the same quads: %s (one such quad is %.300s)",
		source.CommitID(r.stamp), strings.Join(names, ", "), strings.TrimSuffix(r.example.String(), " .")))
}

func (r *reversal) findConflicts(ctx context.Context, changes []Change) error {
	keys := make([]region.Span, len(changes))
	for i, c := range changes {
		keys[i] = region.Point(quadkey.SPOKey(c.Quad))
	}
	session := r.past.shards.NewSnapshotAt(uint64(r.now.At()))
	return readChanges(ctx, session, r.stamp, everyWrite, []region.Set{{Spans: region.Union(keys)}}, func(later []Change) error {
		if len(r.conflicts) == 0 {
			key := string(quadkey.SPOKey(later[0].Quad))
			if at := slices.IndexFunc(changes, func(c Change) bool { return string(quadkey.SPOKey(c.Quad)) == key }); at >= 0 {
				r.example = changes[at].Quad
			}
		}
		for _, c := range later {
			r.conflicts = append(r.conflicts, c.Stamp)
		}
		slices.Sort(r.conflicts)
		r.conflicts = slices.Compact(r.conflicts)
		r.conflicts = r.conflicts[:min(len(r.conflicts), maxConflicts+1)]
		return nil
	})
}

func (r *reversal) undo(ctx context.Context, changes []Change) error {
	var puts, deletes []rdf.Quad
	triples := make([]source.Triple, len(changes))
	for i, c := range changes {
		triples[i] = source.Triple{S: c.Quad.S, P: c.Quad.P, O: c.Quad.O}
		if c.Added {
			puts = append(puts, c.Quad)
		} else {
			deletes = append(deletes, c.Quad)
		}
	}
	// Reading the quads makes the transaction run again if a commit touches one from now on.
	if _, err := r.now.Count(ctx, source.Request{Triples: triples}); err != nil {
		return err
	}
	if err := r.change.Delete(ctx, deletes); err != nil {
		return err
	}
	return r.change.Put(ctx, puts)
}
