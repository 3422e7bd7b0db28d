package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// lowering writes parts of the algebra as the nodes of a fragment on one subject. Each of its methods returns nil for what cannot be.
type lowering struct {
	layout  *Layout
	subject Slot
	// substituted act as constants, as inside an EXISTS. A fragment is evaluated from the leaves up and then joined,
	// which comes to the same only for joins, unions and filters that do not depend on those variables from outside.
	substituted set
}

// ownSubject returns the variable that is the subject of an operand's first pattern, or NoSlot.
func ownSubject(op operand) Slot {
	switch op := op.(type) {
	case *triple:
		return op.scan.S.Slot
	case *union:
		return ownSubject(op.branches[0])
	case *group:
		if first := op.stages[0].operands; len(first) > 0 {
			return ownSubject(first[0])
		}
	}
	return NoSlot
}

func (l lowering) operand(op operand) *source.Node {
	switch op := op.(type) {
	case *triple:
		return l.triple(op)
	case *group:
		if op.exposedByFilters.meets(l.substituted) {
			return nil
		}
		return l.filtered(l.stages(op), op.maybe, op.filters)
	case *union:
		node := l.operand(op.branches[0])
		for i := 1; i < len(op.branches) && node != nil; i++ {
			node = pair(source.OpUnion, node, l.operand(op.branches[i]))
		}
		return node
	}
	return nil
}

func pair(op source.Op, left, right *source.Node) *source.Node {
	if left == nil || right == nil {
		return nil
	}
	return &source.Node{Op: op, Left: left, Right: right}
}

func (l lowering) triple(t *triple) *source.Node {
	s := &t.scan
	triples := s.AppendTriples(nil, source.Triple{P: s.P.Term, O: s.O.Term})
	if s.S.Slot != l.subject || l.subject == NoSlot || len(triples) == 0 || s.Graph.Slot != NoSlot && !t.certain.has(s.Graph.Slot) ||
		s.Inside != nil || s.Clue != nil || s.Respells || t.graph.isReadByGraph || !rdfterm.HasFewSpellings(s.O.Term) {
		return nil
	}
	p := &source.Pattern{Predicate: s.P.Term, Graphs: s.Graph.Graphs.Graphs, Ranges: s.Objects}
	if s.O.Term != "" {
		p.Objects = rdfterm.AppendSpellings(nil, s.O.Term)
	}
	node, slots := &source.Node{Op: source.OpMatch, Pattern: p}, s.Slots()
	for _, at := range [...]source.Position{source.Subject, source.Predicate, source.Graph, source.Object} {
		if slots[at] == NoSlot {
			continue
		}
		name := l.layout.Name(slots[at])
		if slices.Contains(p.Vars[:], name) {
			// A pattern of a fragment names a variable once.
			twin := syntax.Var(fmt.Sprintf("#%d.%d", t.number, at))
			node, name = &source.Node{Op: source.OpFilter, Left: node, Conditions: []syntax.Expr{call("SAMETERM", name, twin)}}, twin
		}
		p.Vars[at] = name
	}
	return node
}

// stages lowers a group without its filters.
func (l lowering) stages(g *group) (node *source.Node) {
	if len(g.stages[0].operands) == 0 {
		return nil
	}
	var left set
	for _, s := range g.stages {
		// The smallest goes first: where it has nothing, the others are not read.
		bySize := func(a, b operand) int { return cmp.Compare(leastRead(a), leastRead(b)) }
		for _, op := range slices.SortedStableFunc(slices.Values(s.operands), bySize) {
			if node == nil {
				node = l.operand(op)
			} else {
				node = pair(source.OpJoin, node, l.operand(op))
			}
			if node == nil {
				return nil
			}
			left = left.union(op.variables().maybe)
		}
		node, left = l.closed(node, left, s), left.union(s.binds())
		if node == nil {
			return nil
		}
	}
	return node
}

// closed applies a stage's closing operation, if it has one, to a node that may bind some variables.
func (l lowering) closed(node *source.Node, bound set, s *stage) *source.Node {
	switch {
	case s.reads().meets(l.substituted):
		return nil
	case s.optional != nil:
		return l.conditional(source.OpOptional, node, bound, s.optional)
	case s.minus != nil:
		return pair(source.OpNotExists, node, l.operand(s.minus))
	case s.bind != nil:
		node = l.marked(node, bound, s.bind)
		if node != nil {
			node = &source.Node{Op: source.OpBind, Left: node, Value: s.bind.expr, Into: l.layout.Name(s.target)}
		}
	}
	return node
}

// conditional pairs a node with a group whose filters see both sides.
func (l lowering) conditional(op source.Op, left *source.Node, bound set, right *group) *source.Node {
	var own []*expression
	var conditions []syntax.Expr
	for _, f := range right.filters {
		switch {
		case f.mentioned.intersect(bound).within(right.certain):
			own = append(own, f)
		case len(f.tests) > 0 || !expr.Portable(f.expr):
			return nil
		default:
			conditions = append(conditions, f.expr)
		}
	}
	node := pair(op, left, l.filtered(l.stages(right), right.maybe, own))
	if node != nil {
		node.Conditions = conditions
	}
	return node
}

func (l lowering) exists(op source.Op, node *source.Node, bound set, pattern *group) *source.Node {
	l.substituted = l.substituted.union(bound)
	return l.conditional(op, node, bound, pattern)
}

// marked computes what the EXISTS of an expression stand for.
func (l lowering) marked(node *source.Node, bound set, e *expression) *source.Node {
	if !expr.Portable(e.expr) {
		return nil
	}
	for _, test := range e.tests {
		node = l.exists(source.OpMark, node, bound, test.pattern)
		if node == nil {
			return nil
		}
		node.Into = l.layout.Name(test.into)
	}
	return node
}

// filtered applies filters to a node, which may be nil.
func (l lowering) filtered(node *source.Node, bound set, filters []*expression) *source.Node {
	for i := 0; i < len(filters) && node != nil; i++ {
		f := filters[i]
		if op, isBare := l.bareExists(f); isBare {
			node = l.exists(op, node, bound, f.tests[0].pattern)
			continue
		}
		node = l.marked(node, bound, f)
		if node != nil {
			node = &source.Node{Op: source.OpFilter, Left: node, Conditions: []syntax.Expr{f.expr}}
		}
	}
	return node
}

// bareExists recognises a filter that is one EXISTS or NOT EXISTS.
func (l lowering) bareExists(f *expression) (op source.Op, isBare bool) {
	e, op := f.expr, source.OpExists
	if call, ok := e.(*syntax.Call); ok && call.Op == syntax.OpNot {
		e, op = call.Args[0], source.OpNotExists
	}
	return op, len(f.tests) == 1 && e == syntax.Expr(l.layout.Name(f.tests[0].into))
}
