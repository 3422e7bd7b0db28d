package shacl

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file reads the data graph, always for many nodes at once.

const (
	// scanPatterns is the most triple patterns in one scan.
	scanPatterns = 1 << 14
	// termBytes is about what a term takes in a growing slice, and entryBytes an entry in a map. Neither counts the text.
	termBytes  = 24
	entryBytes = 128
)

var errTooFar = errors.New("too many steps")

// step leads along a predicate, or along any if that is empty. An inverse step leads from objects to subjects.
type step struct {
	predicate rdf.Term
	inverse   bool
}

// departure is a step from one node, whose language tag is folded.
type departure struct {
	node rdf.Term
	step
}

// pattern returns the triples that the step takes from a node.
func (s step) pattern(node rdf.Term) source.Triple {
	if s.inverse {
		return source.Triple{P: s.predicate, O: node}
	}
	return source.Triple{S: node, P: s.predicate}
}

func (s step) canLeave(node rdf.Term) bool { return s.inverse || canBeSubject(node) }

// ends returns where the step enters and leaves a triple.
func (s step) ends(q rdf.Quad) (from, to rdf.Term) {
	if s.inverse {
		return q.O, q.S
	}
	return q.S, q.O
}

// scan passes on the quads of the data graph that match some patterns, which all bind the same positions.
// A limit other than 0 applies to each scanPatterns of them.
func (r *run) scan(ctx context.Context, patterns []source.Triple, limit int, each func([]rdf.Quad) error) error {
	for some := range slices.Chunk(patterns, scanPatterns) {
		for quads, err := range bulk.Batches(ctx, r.from, source.Request{Triples: some, Graphs: r.Graphs, Limit: int64(limit)}) {
			if err == nil {
				err = each(quads)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// load reads where some steps lead from some nodes, unless that is known. A step along any predicate must come alone.
func (r *run) load(ctx context.Context, nodes []rdf.Term, steps ...step) error {
	for _, inverse := range []bool{false, true} {
		var missing []departure
		for _, s := range steps {
			if s.inverse != inverse {
				continue
			}
			before, bytes := len(missing), 0
			for _, node := range nodes {
				d := departure{rdfterm.Fold(node), s}
				if _, known := r.edges[d]; !known && s.canLeave(node) {
					r.edges[d], missing, bytes = nil, append(missing, d), bytes+len(node)
				}
			}
			if err := r.remembered.Grow(ctx, int64(bytes+2*entryBytes*(len(missing)-before))); err != nil {
				return err
			}
		}
		if err := r.fetch(ctx, missing); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) fetch(ctx context.Context, missing []departure) error {
	patterns, found := make([]source.Triple, len(missing)), make([][]rdf.Term, len(missing))
	places := make(map[departure]int, len(missing))
	for i, d := range missing {
		patterns[i], places[d] = d.pattern(d.node), i
	}
	err := r.scan(ctx, patterns, 0, func(quads []rdf.Quad) error {
		s, bytes := missing[0].step, 0
		for _, q := range quads {
			if s.predicate != "" {
				s.predicate = q.P
			}
			from, to := s.ends(q)
			at := places[departure{rdfterm.Fold(from), s}]
			found[at], bytes = append(found[at], clone(to)), bytes+termBytes+len(to)
		}
		return r.remembered.Grow(ctx, int64(bytes))
	})
	for i, d := range missing {
		r.edges[d] = setOf(found[i])
	}
	return err
}

// neighbours returns where a step that has been loaded leads from a node.
func (r *run) neighbours(node rdf.Term, s step) set { return r.edges[departure{rdfterm.Fold(node), s}] }

// valuesOf returns where a path leads from each of some nodes.
func (r *run) valuesOf(ctx context.Context, nodes []rdf.Term, path *syntax.Path) ([]set, error) {
	starts := make([]set, len(nodes))
	for i := range nodes {
		starts[i] = nodes[i : i+1 : i+1]
	}
	return r.follow(ctx, starts, path, false)
}

// walk returns where a path leads from any of some nodes.
func (r *run) walk(ctx context.Context, nodes set, path *syntax.Path, backwards bool) (set, error) {
	ends, err := r.follow(ctx, []set{nodes}, path, backwards)
	if err != nil {
		return nil, err
	}
	return ends[0], nil
}

// follow returns where a path leads from each of some sets. A negated set of predicates is taken to allow all.
func (r *run) follow(ctx context.Context, from []set, path *syntax.Path, backwards bool) (to []set, err error) {
	if path == nil {
		return from, nil
	}
	switch path.Op {
	case syntax.PathLink, syntax.PathNegated:
		return r.followStep(ctx, from, step{path.IRI, backwards})
	case syntax.PathInverse:
		return r.follow(ctx, from, path.Parts[0], !backwards)
	case syntax.PathSequence:
		for _, part := range partsInOrder(path, backwards) {
			from, err = r.follow(ctx, from, part, backwards)
			if err != nil {
				return nil, err
			}
		}
		return from, nil
	case syntax.PathZeroOrMore, syntax.PathOneOrMore:
		return r.followRepeated(ctx, from, path, backwards)
	}
	to = make([]set, len(from))
	if path.Op == syntax.PathZeroOrOne {
		copy(to, from)
	}
	for _, part := range path.Parts {
		ends, err := r.follow(ctx, from, part, backwards)
		if err != nil {
			return nil, err
		}
		for i := range to {
			to[i] = union(to[i], ends[i])
		}
	}
	return to, nil
}

func (r *run) followStep(ctx context.Context, from []set, s step) ([]set, error) {
	if err := cmp.Or(ctx.Err(), r.load(ctx, slices.Concat(from...), s)); err != nil {
		return nil, err
	}
	// Many sets may lead to the same nodes, so the room for them is charged first.
	size := 0
	for _, nodes := range from {
		for _, node := range nodes {
			size += len(r.neighbours(node, s))
		}
	}
	if err := r.working.Grow(ctx, termBytes*int64(size)); err != nil {
		return nil, err
	}
	to := make([]set, len(from))
	for i, nodes := range from {
		if len(nodes) == 1 {
			to[i] = r.neighbours(nodes[0], s)
			continue
		}
		var ends []rdf.Term
		for _, node := range nodes {
			ends = append(ends, r.neighbours(node, s)...)
		}
		to[i] = setOf(ends)
	}
	return to, nil
}

// followRepeated searches breadth first, from all the sets together.
func (r *run) followRepeated(ctx context.Context, from []set, path *syntax.Path, backwards bool) ([]set, error) {
	type visit struct {
		at   int
		node rdf.Term
	}
	seen, reached := map[visit]bool{}, make([]set, len(from))
	// keepNew adds to what has been reached, and returns the part that is new.
	keepNew := func(ends []set) []set {
		fresh := make([]set, len(ends))
		for at, nodes := range ends {
			fresh[at] = nodes.where(func(node rdf.Term) bool {
				v := visit{at, rdfterm.Fold(node)}
				isNew := !seen[v]
				seen[v] = true
				return isNew
			})
			reached[at] = append(reached[at], fresh[at]...)
		}
		return fresh
	}
	if path.Op == syntax.PathZeroOrMore {
		keepNew(from)
	}
	held := r.working.Bytes()
	for steps := 0; slices.ContainsFunc(from, func(nodes set) bool { return len(nodes) > 0 }); steps++ {
		if steps > maxSteps {
			return nil, errTooFar
		}
		ends, err := r.follow(ctx, from, path.Parts[0], backwards)
		if err != nil {
			return nil, err
		}
		from = keepNew(ends)
		if err := r.working.Resize(ctx, held+3*termBytes*int64(len(seen))); err != nil {
			return nil, err
		}
	}
	for at := range reached {
		reached[at] = setOf(reached[at])
	}
	return reached, nil
}

// instancesAmong returns the nodes that have one of some classes as a type, or a subclass of one.
func (r *run) instancesAmong(ctx context.Context, nodes []rdf.Term, classes set) (set, error) {
	typesOf, err := r.valuesOf(ctx, nodes, link(rdfType))
	if err != nil {
		return nil, err
	}
	others := union(typesOf...).where(func(t rdf.Term) bool { return !classes.has(t) })
	above, err := r.valuesOf(ctx, others, superclasses)
	if err != nil {
		return nil, err
	}
	fitting := slices.Clone(classes)
	for i, other := range others {
		if slices.ContainsFunc(above[i], classes.has) {
			fitting = append(fitting, other)
		}
	}
	fitting = setOf(fitting)
	var instances []rdf.Term
	for i, node := range nodes {
		if slices.ContainsFunc(typesOf[i], fitting.has) {
			instances = append(instances, node)
		}
	}
	return setOf(instances), nil
}

// leaving returns the nodes from which a step leads anywhere. It reads few triples of each, however many there are.
func (r *run) leaving(ctx context.Context, nodes set, s step) (set, error) {
	found := map[rdf.Term]bool{}
	isFound := func(node rdf.Term) bool { return found[rdfterm.Fold(node)] }
	for pending := range slices.Chunk(nodes.where(s.canLeave), scanPatterns) {
		for cutShort := true; cutShort && len(pending) > 0; {
			var patterns []source.Triple
			for _, node := range pending {
				patterns = append(patterns, s.pattern(node))
			}
			limit, read := 16*len(pending), 0
			err := r.scan(ctx, patterns, limit, func(quads []rdf.Quad) error {
				read += len(quads)
				for _, q := range quads {
					if from, _ := s.ends(q); !isFound(from) {
						found[clone(rdfterm.Fold(from))] = true
					}
				}
				return nil
			})
			if err != nil {
				return nil, err
			}
			pending, cutShort = pending.where(func(node rdf.Term) bool { return !isFound(node) }), read == limit
		}
	}
	return nodes.where(isFound), nil
}
