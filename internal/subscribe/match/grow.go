package match

import (
	"cmp"
	"context"
	"errors"
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxHeld bounds the solutions, and the quads, that growing from seeds keeps in all.
	maxHeld = 4 * MaxRows
	// maxForeseen is the number of seeds from which round trips cost less than foreseeing them.
	maxForeseen = 512
)

// All returns the solutions in a store. One may come several times.
func (e *Evaluator) All(ctx context.Context, from source.Source) ([]Row, error) {
	found, err := e.solve(e.main, []partial{{Row: make(Row, e.width)}}, make([]bool, e.width), scanning(ctx, from))
	return appendRows(nil, found), err
}

// Grow returns the solutions in a store that grow from some seeds, given in the
// order of Seeds. One may come several times.
func (e *Evaluator) Grow(ctx context.Context, from source.Source, seeds []Seed) ([]Row, error) {
	find, err := e.lookupFor(ctx, from, nil, seeds)
	if err != nil {
		return nil, err
	}
	return e.grow(e.main, seeds, find)
}

// lookupFor finds the quads of a store and some others. It has fetched what some seeds are likely to need.
func (e *Evaluator) lookupFor(ctx context.Context, from source.Source, others []rdf.Quad, seeds []Seed) (lookup, error) {
	withOthers := func(stored lookup) lookup {
		return e.remembering(func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
			if err := stored(p, anchors, visit); err != nil {
				return err
			}
			return among(others)(p, anchors, visit)
		})
	}
	lookups := e.foresee(seeds)
	find, err := scanningAhead(ctx, from, lookups)
	find = withOthers(find)
	for i := 0; i < len(lookups) && err == nil; i++ {
		err = find(lookups[i].pattern, lookups[i].anchors, func(rdf.Quad) error { return nil })
	}
	if errors.Is(err, ErrLimit) {
		// The store may not need those lookups after all.
		return withOthers(scanning(ctx, from)), nil
	}
	return find, err
}

func (e *Evaluator) grow(g *group, seeds []Seed, find lookup) ([]Row, error) {
	var solutions []Row
	for len(seeds) > 0 {
		pattern := seeds[0].pattern
		bound := make([]bool, e.width)
		for _, slot := range e.all[pattern].places {
			if slot != fixed {
				bound[slot] = e.identifies[e.originalOf(slot)]
			}
		}
		var rows []partial
		for ; len(seeds) > 0 && seeds[0].pattern == pattern; seeds = seeds[1:] {
			rows = append(rows, partial{Row: seeds[0].row})
		}
		found, err := e.solve(g, rows, bound, find)
		if err != nil {
			return nil, err
		}
		solutions = appendRows(solutions, found)
		if len(solutions) > maxHeld {
			return nil, errTooManyRows
		}
	}
	return solutions, nil
}

func appendRows(rows []Row, found []partial) []Row {
	for _, p := range found {
		rows = append(rows, p.Row)
	}
	return rows
}

// foreseen is a lookup that is likely to be needed.
type foreseen struct {
	pattern *pattern
	anchors []Anchor
}

// foresee returns the lookups that seeds would need in a store of just their own quads, one
// for each shape. Quads that join mostly come together, and then these are all there are.
func (e *Evaluator) foresee(seeds []Seed) (lookups []foreseen) {
	if len(seeds) > maxForeseen {
		return nil
	}
	var quads []rdf.Quad
	for _, seed := range seeds {
		if quad := e.all[seed.pattern].in(seed.row); !seed.Breaks && !slices.Contains(quads, quad) {
			quads = append(quads, quad)
		}
	}
	// Each row goes on by one quad at most, so no limit is met. The other quads are seeds too.
	_, _ = e.grow(&group{patterns: e.main.patterns}, seeds, func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
		shared, shape := e.firstWithGraphsOf(p), anchors[0].Shape
		if rdfterm.IsGround(anchors[0].Terms.O) {
			at := slices.IndexFunc(lookups, func(f foreseen) bool { return f.pattern == shared && f.anchors[0].Shape == shape })
			if at < 0 {
				at, lookups = len(lookups), append(lookups, foreseen{pattern: shared})
			}
			lookups[at].anchors = append(lookups[at].anchors, anchors...)
		}
		answered := map[Anchor]bool{}
		return among(quads)(p, anchors, func(q rdf.Quad) error {
			if !p.admits(q) || answered[anchors[0].of(q)] {
				return nil
			}
			answered[anchors[0].of(q)] = true
			return visit(q)
		})
	})
	// The wider come first, since what they find answers the narrowest.
	slices.SortStableFunc(lookups, func(a, b foreseen) int {
		return cmp.Compare(bits.OnesCount8(uint8(a.anchors[0].Shape)), bits.OnesCount8(uint8(b.anchors[0].Shape)))
	})
	return lookups
}

// firstWithGraphsOf lets patterns share their lookups, which depend on a pattern only for its graphs.
func (q *Query) firstWithGraphsOf(p *pattern) *pattern {
	return q.all[slices.IndexFunc(q.all, func(other *pattern) bool {
		return other.graphs.Named == p.graphs.Named && slices.Equal(other.graphs.Only, p.graphs.Only)
	})]
}

// remembering saves the round trips of seeds that lead to the same solutions, as those of one event do.
func (e *Evaluator) remembering(find lookup) lookup {
	type question struct {
		pattern *pattern
		Anchor
	}
	answers, held := map[question][]rdf.Quad{}, 0
	return func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
		p = e.firstWithGraphsOf(p)
		var missing []Anchor
		fresh := map[Anchor][]rdf.Quad{}
		for _, a := range anchors {
			_, known := answers[question{p, a}]
			if _, asked := fresh[a]; !known && !asked {
				missing, fresh[a] = append(missing, a), nil
			}
		}
		if len(missing) > 0 {
			err := find(p, missing, func(q rdf.Quad) error {
				a := missing[0].of(q)
				if quads, wanted := fresh[a]; wanted {
					fresh[a] = append(quads, q)
					held++
				}
				if held > maxHeld {
					return errTooManyRows
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		for _, a := range missing {
			answers[question{p, a}] = fresh[a]
			for i, q := range fresh[a] {
				if !rdfterm.HasTag(q.O) {
					answers[question{p, Anchor{Shapes - 1, q}}] = fresh[a][i : i+1]
				}
			}
		}
		for _, a := range anchors {
			for _, q := range answers[question{p, a}] {
				if err := visit(q); err != nil {
					return err
				}
			}
		}
		return nil
	}
}
