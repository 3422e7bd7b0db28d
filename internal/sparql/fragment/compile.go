package fragment

import (
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// compiler makes the operators of a fragment that has been checked. It keeps its first failure.
type compiler struct {
	*variables
	fragment *source.Fragment
	env      *expr.Env
	subject  varSet
	// spelled are the variables whose terms some expression reads.
	spelled varSet
	matches []*match
	// rightSides counts the operations, other than unions, on whose right side the node in hand lies.
	rightSides int
	err        error
}

func (c *compiler) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *compiler) scope() expr.Scope { return expr.Scope{Slot: c.number} }

func (c *compiler) arguments(e syntax.Expr) arguments {
	vars := c.readBy(e)
	c.spelled |= vars
	return arguments{vars: vars, row: make([]rdf.Term, len(c.names))}
}

func (c *compiler) computation(e syntax.Expr) computation {
	value, err := c.env.Compile(e, c.scope())
	c.fail(err)
	return computation{c.arguments(e), value}
}

func (c *compiler) conditions(expressions []syntax.Expr) (conditions []condition) {
	for _, e := range expressions {
		args := c.arguments(e)
		if identity := asIdentityTest(e, c.variables); identity != nil {
			conditions = append(conditions, identity)
			continue
		}
		if kind := asKindTest(e, c.variables); kind != nil {
			conditions = append(conditions, kind)
			continue
		}
		test, err := c.env.CompileTest(e, c.scope())
		c.fail(err)
		conditions = append(conditions, &termTest{args, test})
	}
	return conditions
}

// operator compiles a node, of whose solutions only some variables are needed, and their number only if counted.
func (c *compiler) operator(n *source.Node, needed varSet, counted bool) operator {
	reads := c.readBy(n.Conditions...)
	switch n.Op {
	case source.OpMatch:
		return c.match(n.Pattern, needed, counted)
	case source.OpFilter:
		return &filter{c.operator(n.Left, needed|reads, counted), c.conditions(n.Conditions), reads, needed, counted}
	case source.OpBind:
		if needed&c.setOf(n.Into) == 0 {
			return c.operator(n.Left, needed, counted)
		}
		value := c.computation(n.Value)
		return &bind{c.operator(n.Left, needed|value.vars, counted), value, c.number(n.Into)}
	case source.OpUnion:
		return &union{c.operator(n.Left, needed, counted), c.operator(n.Right, needed, counted), needed, newRelation(c.variables)}
	}
	j := &pairing{
		op: n.Op, shared: c.boundBy(n.Left) & c.boundBy(n.Right) &^ c.subject, conditions: c.conditions(n.Conditions),
		reads: reads, needed: needed, into: c.number(n.Into), counted: counted, out: newRelation(c.variables),
	}
	j.left = c.operator(n.Left, needed|j.shared|reads, counted)
	if n.Op >= source.OpExists {
		needed, counted = 0, false
	}
	c.rightSides++
	j.right = c.operator(n.Right, (needed|j.shared|reads)&^c.subject, counted)
	c.rightSides--
	return j
}

func (c *compiler) match(p *source.Pattern, needed varSet, counted bool) *match {
	m := &match{Pattern: p, bySubject: c.fragment.BySubject, counted: counted, graphs: newGraphTest(p, c.fragment), out: newRelation(c.variables)}
	m.leads = c.rightSides == 0
	for at, name := range p.Vars {
		m.into[at] = -1
		if needed&c.setOf(name) != 0 {
			m.into[at] = c.number(name)
		}
	}
	c.matches = append(c.matches, m)
	return m
}

// needsTexts reports whether the rows depend on the text of a pattern's long objects. Those that are only counted are told apart by
// their references. It is called once all else has been compiled.
func (c *compiler) needsTexts(m *match) bool {
	object, f := m.Vars[source.Object], c.fragment
	return m.into[source.Object] >= 0 && (f.Counted == "" || object != f.Together || c.spelled&c.setOf(object) != 0)
}
