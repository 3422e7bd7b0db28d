package shacl

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Paths are those of SPARQL. A nil path leads from each node to itself.

// pathProperties names the property that stands for each operator, but for links and sequences.
var pathProperties = map[syntax.PathOp]string{
	syntax.PathInverse: "inversePath", syntax.PathAlternative: "alternativePath",
	syntax.PathZeroOrOne: "zeroOrOnePath", syntax.PathZeroOrMore: "zeroOrMorePath", syntax.PathOneOrMore: "oneOrMorePath",
}

var (
	// anyLink is one step along any predicate.
	anyLink      = &syntax.Path{Op: syntax.PathNegated}
	superclasses = wrap(syntax.PathZeroOrMore, link(rdfsSubClassOf))
	classPath    = then(link(rdfType), superclasses)
)

func link(predicate rdf.Term) *syntax.Path { return &syntax.Path{Op: syntax.PathLink, IRI: predicate} }

func wrap(op syntax.PathOp, parts ...*syntax.Path) *syntax.Path {
	return &syntax.Path{Op: op, Parts: parts}
}

func inverse(p *syntax.Path) *syntax.Path { return wrap(syntax.PathInverse, p) }

// then joins two paths, of which the first may be nil.
func then(first, second *syntax.Path) *syntax.Path {
	if first == nil {
		return second
	}
	return wrap(syntax.PathSequence, first, second)
}

// repeats reports whether a walk along the path can have any length.
func repeats(p *syntax.Path) bool {
	return p.Op == syntax.PathZeroOrMore || p.Op == syntax.PathOneOrMore || slices.ContainsFunc(p.Parts, repeats)
}

// mayStay reports whether a walk along the path can have no steps.
func mayStay(p *syntax.Path) bool {
	switch {
	case p == nil, p.Op == syntax.PathZeroOrOne, p.Op == syntax.PathZeroOrMore:
		return true
	case p.Op == syntax.PathSequence:
		return !slices.ContainsFunc(p.Parts, func(part *syntax.Path) bool { return !mayStay(part) })
	}
	return slices.ContainsFunc(p.Parts, mayStay)
}

// partsInOrder returns the parts of a sequence in the order in which they are walked.
func partsInOrder(p *syntax.Path, backwards bool) []*syntax.Path {
	parts := slices.Clone(p.Parts)
	if backwards {
		slices.Reverse(parts)
	}
	return parts
}

// appendFirstSteps appends steps that every walk of the path looks up at its start.
func appendFirstSteps(steps []step, p *syntax.Path, backwards bool) []step {
	switch {
	case p == nil:
		return steps
	case p.Op == syntax.PathLink:
		return append(steps, step{p.IRI, backwards})
	case p.Op == syntax.PathSequence:
		return appendFirstSteps(steps, partsInOrder(p, backwards)[0], backwards)
	}
	for _, part := range p.Parts {
		steps = appendFirstSteps(steps, part, backwards != (p.Op == syntax.PathInverse))
	}
	return steps
}

// pathPartBytes is about the size of a syntax.Path.
const pathPartBytes = 80

func (c *compiler) path(v value) *syntax.Path {
	r := pathReader{compiler: c, whole: v}
	p := r.read(v.term)
	c.must(c.graph.held.Grow(c.ctx, pathPartBytes*int64(r.parts)))
	return p
}

type pathReader struct {
	*compiler
	whole  value
	within []rdf.Term
	parts  int
}

func (r *pathReader) read(node rdf.Term) *syntax.Path {
	at := value{r.whole.node, r.whole.property, node}
	r.parts++
	switch {
	case r.parts > maxPathParts:
		r.fail(at.node, at.property, "the path has more parts than the limit of %d", maxPathParts)
	case len(r.within) > maxPathDepth:
		r.fail(at.node, at.property, "the path is nested deeper than the limit of %d", maxPathDepth)
	case slices.Contains(r.within, node):
		r.fail(at.node, at.property, "the path contains itself")
	case node == rdfNil:
		r.fail(at.node, at.property, "a list of paths needs two members or more, and this has 0")
	case node.Kind() == rdf.KindIRI:
		return link(node)
	}
	r.expect(at, node.Kind() == rdf.KindBlank, "a path")
	r.within = append(r.within, node)
	defer func() { r.within = r.within[:len(r.within)-1] }()
	if r.graph.has(node, rdfFirst) {
		return wrap(syntax.PathSequence, r.members(at)...)
	}
	var found []*syntax.Path
	for op := syntax.PathInverse; op < syntax.PathNegated; op++ {
		for _, operand := range r.values(node, pathProperties[op]) {
			if op == syntax.PathAlternative {
				found = append(found, wrap(op, r.members(operand)...))
			} else {
				found = append(found, wrap(op, r.read(operand.term)))
			}
		}
	}
	if len(found) != 1 {
		r.fail(at.node, at.property, "a blank node in a path must be a list, or have exactly one sh:inversePath, "+
			"sh:alternativePath, sh:zeroOrMorePath, sh:oneOrMorePath or sh:zeroOrOnePath; this has %d", len(found))
	}
	return found[0]
}

func (r *pathReader) members(list value) (parts []*syntax.Path) {
	for _, member := range r.list(list) {
		parts = append(parts, r.read(member.term))
	}
	if len(parts) < 2 {
		r.fail(list.node, list.property, "a list of paths needs two members or more, and this has %d", len(parts))
	}
	return parts
}
