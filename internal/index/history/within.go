package history

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// This file has what keeps a Past to the graphs that its caller may read.

var errHiddenChange = fault.Mark(fault.ErrForbidden, errors.New("the commit has changed a graph that may not be read, so it cannot be reverted whole"))

func (p *Past) isHidden(c Change) bool { return !p.Within.Passes(c.Quad.G) }

// recounted returns a visit that gives another one the counts of the readable graphs alone. The stamps are the commits', the highest first.
func (p *Past) recounted(ctx context.Context, stamps []uint64, visit func(Commit) (more bool, err error)) (func(Commit) (more bool, err error), error) {
	if !p.Within.Hides() || len(stamps) == 0 {
		return visit, nil
	}
	counts := make(map[uint64]source.Committed, len(stamps))
	for _, stamp := range stamps {
		counts[stamp] = source.Committed{ID: source.CommitID(stamp)}
	}
	readable := []region.Set{quadkey.CANSet(&source.Request{Graphs: source.Graphs{Within: p.Within}})}
	err := readChanges(ctx, p.shards.NewSnapshotAt(stamps[0]), stamps[len(stamps)-1]-1, onlyStamps, readable, func(changes []Change) error {
		for _, c := range slices.DeleteFunc(changes, p.isHidden) {
			count, wanted := counts[c.Stamp]
			if !wanted {
				continue
			}
			if c.Added {
				count.Added++
			} else {
				count.Removed++
			}
			counts[c.Stamp] = count
		}
		return nil
	})
	return func(c Commit) (more bool, err error) {
		c.Committed = counts[uint64(c.ID)]
		return visit(c)
	}, err
}
