package match

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Commit is the quads that one commit has made present, and those that it has made absent.
type Commit struct{ Added, Removed []rdf.Quad }

// Replay grows solutions in the state after each of a series of commits. It reads only the state after the last, and takes back the later changes in memory.
type Replay struct {
	// Seeds has those of each commit.
	Seeds [][]Seed

	evaluator *Evaluator
	commits   []Commit
	// ever finds the quads that are present after any of the commits. absent marks those that are not after the one in hand.
	ever   lookup
	absent map[rdf.Quad]bool
	next   int
}

// NewReplay takes the state after the last of some commits, which must list every change since the first to a quad that the query Concerns.
// It makes the lookups of all the commits together, which saves them their round trips.
func (e *Evaluator) NewReplay(ctx context.Context, last source.Source, commits []Commit) (*Replay, error) {
	r := &Replay{evaluator: e, commits: commits, absent: map[rdf.Quad]bool{}}
	var gone []rdf.Quad
	// Going backwards, a quad's first change is its last one.
	for _, c := range slices.Backward(commits) {
		for _, q := range c.Removed {
			if _, changesLater := r.absent[q]; !changesLater {
				gone = append(gone, q)
			}
			r.absent[q] = false
		}
		for _, q := range c.Added {
			r.absent[q] = true
		}
	}
	for _, c := range commits {
		r.Seeds = append(r.Seeds, e.Seeds(c.Added, c.Removed))
	}
	all := slices.Concat(r.Seeds...)
	slices.SortStableFunc(all, func(a, b Seed) int { return a.pattern - b.pattern })
	var err error
	r.ever, err = e.lookupFor(ctx, last, gone, all)
	if err == nil {
		_, err = e.grow(e.main, all, r.ever)
	}
	return r, err
}

// Next moves on by one commit, and returns the solutions that then grow from its seeds. One may come several times.
func (r *Replay) Next() ([]Row, error) {
	c, seeds := r.commits[r.next], r.Seeds[r.next]
	r.next++
	for _, q := range c.Removed {
		r.absent[q] = true
	}
	for _, q := range c.Added {
		delete(r.absent, q)
	}
	return r.evaluator.grow(r.evaluator.main, seeds, func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
		return r.ever(p, anchors, func(q rdf.Quad) error {
			if r.absent[q] {
				return nil
			}
			return visit(q)
		})
	})
}
