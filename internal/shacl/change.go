package shacl

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file validates only what a change can affect.
//
// If a shape treats a node differently after a change, then one of the walks in its footprint crosses a
// changed triple, or a shape that it depends on treats one of the value nodes differently. Up to the first
// changed triple, such a walk is the same in both states. So walking backwards from the changed triples,
// in the state after alone, finds every node that may be affected. The state before serves to stop early
// where a verdict has stayed the same, and to leave out the results that are not new.

// Change is the step from one state of the data to another.
type Change struct {
	Before, After source.Source
	// Quads has every quad that is in one state and not in the other. Any more only cost time.
	Quads []rdf.Quad
}

// ValidateChange reports the results that Validate would give after a change, less those that it would give before.
// So if the data conformed before, the report says whether it does after. FocusNodes counts the nodes that were looked at.
func (s *Shapes) ValidateChange(ctx context.Context, change Change, options Options) (*Report, error) {
	d := &difference{
		before: s.newRun(change.Before, options), after: s.newRun(change.After, options), held: memory.Holding{Account: options.Account},
		byPredicate: map[rdf.Term][]rdf.Quad{}, affected: map[*shape]map[rdf.Term]rdf.Term{}, everywhere: map[*shape]bool{},
	}
	defer d.before.close()
	defer d.after.close()
	defer d.held.Release()
	out := s.newReporter(options)
	err := d.index(ctx, change.Quads)
	if err == nil {
		err = d.spread(ctx)
	}
	if err == nil {
		err = d.report(ctx, out)
	}
	return out.finish(d.after, err)
}

// difference works out one ValidateChange.
type difference struct {
	before, after *run
	held          memory.Holding
	// byPredicate has the changed quads of the data graph, and all of them under "".
	byPredicate map[rdf.Term][]rdf.Quad
	// inNamedGraph says that some named graph has changed.
	inNamedGraph bool

	// affected has the nodes that each shape may treat differently, by their folded terms.
	affected map[*shape]map[rdf.Term]rdf.Term
	// everywhere has the shapes that may treat any node differently.
	everywhere map[*shape]bool
}

func (d *difference) index(ctx context.Context, quads []rdf.Quad) error {
	const quadBytes = 4 * termBytes
	if err := d.held.Grow(ctx, 2*quadBytes*int64(len(quads))); err != nil {
		return err
	}
	for _, q := range quads {
		d.inNamedGraph = d.inNamedGraph || q.G != ""
		if d.after.Graphs.Contains(q.G) {
			d.byPredicate[q.P], d.byPredicate[""] = append(d.byPredicate[q.P], q), append(d.byPredicate[""], q)
		}
	}
	return nil
}

// coversAll reports whether the change is in the footprint of every node.
func (d *difference) coversAll(f *footprint) bool {
	return f.otherGraphs && d.inNamedGraph || slices.ContainsFunc(f.anywhere, func(p rdf.Term) bool { return len(d.byPredicate[p]) > 0 })
}

// touched returns the nodes whose footprint has a path that crosses a changed triple.
func (d *difference) touched(ctx context.Context, f *footprint) (set, error) {
	defer d.after.endBatch(false)
	return d.crossing(ctx, wrap(syntax.PathAlternative, f.paths...), false)
}

// crossing returns the nodes from which a walk along a path, or a start of such a walk, crosses a changed triple.
func (d *difference) crossing(ctx context.Context, path *syntax.Path, backwards bool) (nodes set, err error) {
	switch path.Op {
	case syntax.PathLink, syntax.PathNegated:
		for _, q := range d.byPredicate[path.IRI] {
			from, _ := step{inverse: backwards}.ends(q)
			nodes = append(nodes, from)
		}
		return setOf(nodes), nil
	case syntax.PathInverse:
		return d.crossing(ctx, path.Parts[0], !backwards)
	}
	for _, part := range partsInOrder(path, !backwards) {
		if path.Op == syntax.PathSequence {
			nodes, err = d.after.walk(ctx, nodes, part, !backwards)
			if err != nil {
				return nil, err
			}
		}
		own, err := d.crossing(ctx, part, backwards)
		if err != nil {
			return nil, err
		}
		nodes = union(nodes, own)
	}
	if path.Op == syntax.PathZeroOrMore || path.Op == syntax.PathOneOrMore {
		return d.after.walk(ctx, nodes, wrap(syntax.PathZeroOrMore, path.Parts...), !backwards)
	}
	return nodes, nil
}

// spread finds the affected nodes of every shape.
func (d *difference) spread(ctx context.Context) error {
	var everywhere []*shape
	for _, s := range d.after.shapes.all {
		if d.coversAll(&s.reads) {
			everywhere = append(everywhere, s)
		}
	}
	for ; len(everywhere) > 0; everywhere = everywhere[1:] {
		if s := everywhere[0]; !d.everywhere[s] {
			d.everywhere[s], everywhere = true, append(everywhere, s.users...)
		}
	}
	var pending agenda
	for _, s := range d.after.shapes.all {
		if d.everywhere[s] {
			continue
		}
		nodes, err := d.touched(ctx, &s.reads)
		if err != nil {
			return d.after.blame(value{node: s.node}, err)
		}
		pending.add(s, nodes...)
	}
	var last *shape
	err := pending.drain(func(s *shape, nodes set) error {
		last = s
		fresh, err := d.mark(ctx, s, nodes)
		for _, user := range s.users {
			if err == nil && !d.everywhere[user] {
				nodes, err = d.leadingTo(ctx, user, s, fresh)
				pending.add(user, nodes...)
			}
		}
		return err
	})
	if err != nil {
		return d.after.blame(value{node: last.node}, err)
	}
	return nil
}

// mark notes some nodes as affected, and returns those that were not.
func (d *difference) mark(ctx context.Context, s *shape, nodes set) (set, error) {
	if d.affected[s] == nil {
		d.affected[s] = map[rdf.Term]rdf.Term{}
	}
	bytes := 0
	fresh := nodes.where(func(node rdf.Term) bool { return d.affected[s][rdfterm.Fold(node)] == "" })
	for _, node := range fresh {
		d.affected[s][rdfterm.Fold(node)], bytes = node, bytes+entryBytes+len(node)
	}
	return fresh, d.held.Grow(ctx, int64(bytes))
}

// leadingTo returns the nodes that a user of a shape may treat differently, because that shape may treat some nodes differently.
func (d *difference) leadingTo(ctx context.Context, user, used *shape, nodes set) (focus set, err error) {
	if user.path == nil {
		return nodes, nil
	}
	// A node may be a value of very many others, so it pays to ask whether they would notice.
	isProperty := slices.Contains(user.properties, used)
	err = inBatches(nodes, func(some set) (set, error) {
		err := cmp.Or(d.before.decide(ctx, some, used), d.after.decide(ctx, some, used))
		if _, undecidable := errors.AsType[*ShapeError](err); undecidable {
			// The shape may never be applied to these nodes. If it is, the error will come again.
			d.before.forget()
			d.after.forget()
		} else if err != nil {
			return nil, err
		} else {
			some = some.where(func(node rdf.Term) bool {
				did, does := d.before.verdicts[pair{used, node}], d.after.verdicts[pair{used, node}]
				return did != does || isProperty && !does
			})
		}
		return d.after.walk(ctx, some, user.path, true)
	}, func(found set) error {
		focus = append(focus, found...)
		return nil
	}, d.before, d.after)
	return setOf(focus), err
}

// report gives the results of the affected focus nodes that are new. Most changes have none at all, and then the state before is not validated.
func (d *difference) report(ctx context.Context, out *reporter) error {
	candidates := map[*shape]set{}
	for _, root := range d.after.shapes.roots {
		if d.everywhere[root] || d.coversAll(&root.targets.reads) {
			continue
		}
		nodes, err := d.touched(ctx, &root.targets.reads)
		if err == nil {
			_, err = d.mark(ctx, root, nodes)
		}
		if err != nil {
			return d.after.blame(value{node: root.node}, err)
		}
		candidates[root] = setOf(slices.Collect(maps.Values(d.affected[root])))
	}
	var err error
	out.report.FocusNodes, err = d.after.validateAmong(ctx, candidates, func(context.Context, finding) error { return errEnough })
	if !errors.Is(err, errEnough) {
		return err
	}
	old := map[identity]int{}
	_, err = d.before.validateAmong(ctx, candidates, func(ctx context.Context, f finding) error {
		old[f.folded()] += f.times
		return d.held.Grow(ctx, f.bytes())
	})
	// A change that mends data on which a shape could not be applied must not fail for that.
	if _, undecidable := errors.AsType[*ShapeError](err); err != nil && !undecidable {
		return err
	}
	clear(d.after.reported)
	out.report.FocusNodes, err = d.after.validateAmong(ctx, candidates, func(ctx context.Context, f finding) error {
		known := min(f.times, old[f.folded()])
		if known > 0 {
			old[f.folded()] -= known
			f.times -= known
		}
		return out.add(ctx, f)
	})
	return err
}

func (i identity) folded() identity {
	i.focus, i.value = rdfterm.Fold(i.focus), rdfterm.Fold(i.value)
	return i
}
