package fragment

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// The limits on a fragment. The planner leaves what passes them to the coordinator.
const (
	// MaxBytes bounds its encoding.
	MaxBytes = 256 << 10
	// MaxVariables bounds its variables, so that a set of them is one word.
	MaxVariables = 64
	// MaxNodes bounds its operations, and so their depth. It also bounds its aggregates and its keys to order by.
	MaxNodes = 256
	// MaxExpressionDepth bounds the nesting of each expression.
	MaxExpressionDepth = 64
	// MaxTop bounds Fragment.Top.
	MaxTop = 1 << 12
)

// kind is what a variable holds.
type kind uint8

const (
	neverBound kind = iota
	holdsNames
	holdsObjects
	holdsComputed
)

// varSet has a bit for each variable, by its number.
type varSet uint64

func (s varSet) has(v int) bool { return s&(1<<v) != 0 }

// variables numbers those of a fragment.
type variables struct {
	names []syntax.Var
	kinds []kind
}

func (vs *variables) number(v syntax.Var) int { return slices.Index(vs.names, v) }

func (vs *variables) setOf(names ...syntax.Var) (set varSet) {
	for _, name := range names {
		if v := vs.number(name); v >= 0 {
			set |= 1 << v
		}
	}
	return set
}

// readBy returns the variables of some expressions, of which any may be nil.
func (vs *variables) readBy(expressions ...syntax.Expr) (set varSet) {
	for _, e := range expressions {
		syntax.Walk(e, func(e syntax.Expr) bool {
			if v, ok := e.(syntax.Var); ok {
				set |= vs.setOf(v)
			}
			return true
		})
	}
	return set
}

// boundBy returns the variables that a node's solutions may bind.
func (vs *variables) boundBy(n *source.Node) varSet {
	switch n.Op {
	case source.OpMatch:
		return vs.setOf(n.Pattern.Vars[:]...)
	case source.OpUnion, source.OpJoin, source.OpOptional:
		return vs.boundBy(n.Left) | vs.boundBy(n.Right)
	}
	return vs.boundBy(n.Left) | vs.setOf(n.Into)
}

// Check says why a fragment cannot be run, or returns nil.
func Check(f *source.Fragment) error {
	if _, err := check(f); err != nil {
		return err
	}
	if size := len(Encode(f)); size > MaxBytes {
		return errTooLong(size)
	}
	return nil
}

func errTooLong(size int) error {
	return fmt.Errorf("the fragment takes %d bytes, and the limit is %d", size, MaxBytes)
}

var (
	errTooManyNodes = fmt.Errorf("the fragment has more operations than the limit of %d", MaxNodes)
	errTooDeep      = fmt.Errorf("an expression of the fragment nests deeper than the limit of %d", MaxExpressionDepth)
)

// checker keeps the first fault that it finds in a fragment.
type checker struct {
	variables
	subject         syntax.Var
	nodes, patterns int
	err             error
}

func check(f *source.Fragment) (*variables, error) {
	var c checker
	c.node(f.Root)
	if c.err == nil {
		c.output(f)
	}
	return &c.variables, c.err
}

func (c *checker) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *checker) require(holds bool, fault string) {
	if !holds {
		c.fail(errors.New("the fragment " + fault))
	}
}

// declare notes a variable. A computed one has a single place that binds it.
func (c *checker) declare(name syntax.Var, holds kind) {
	c.require(name != "", "has a variable without a name")
	switch v := c.number(name); {
	case v < 0 && len(c.names) == MaxVariables:
		c.fail(fmt.Errorf("the fragment has more variables than the limit of %d", MaxVariables))
	case v < 0:
		c.names, c.kinds = append(c.names, name), append(c.kinds, holds)
	case c.kinds[v] == neverBound:
		c.kinds[v] = holds
	case holds != neverBound:
		c.require(c.kinds[v] == holds && holds != holdsComputed, "binds a variable in places whose terms cannot be compared by number")
	}
}

func (c *checker) node(n *source.Node) {
	c.require(n != nil && n.Op <= source.OpMark, "has a missing or unknown operation")
	c.nodes++
	if c.nodes > MaxNodes {
		c.fail(errTooManyNodes)
	}
	if c.err != nil {
		return
	}
	if n.Op == source.OpMatch {
		c.pattern(n.Pattern)
		return
	}
	c.node(n.Left)
	if n.Op >= source.OpUnion {
		c.node(n.Right)
	}
	for _, condition := range n.Conditions {
		c.expression(condition)
	}
	if n.Op == source.OpBind {
		c.expression(n.Value)
	}
	if n.Op == source.OpBind || n.Op == source.OpMark {
		c.declare(n.Into, holdsComputed)
	}
}

func (c *checker) pattern(p *source.Pattern) {
	if c.patterns == 0 {
		c.subject = p.Vars[source.Subject]
	}
	c.patterns++
	c.require(c.subject != "" && p.Vars[source.Subject] == c.subject, "has patterns that do not share a variable as their subject")
	c.require((p.Vars[source.Predicate] == "") != (p.Predicate == ""), "has a pattern without exactly one predicate")
	c.require((p.Vars[source.Object] == "") != (len(p.Objects) == 0), "has a pattern without exactly one object")
	c.require(p.Predicate == "" || p.Predicate.Kind() == rdf.KindIRI, "has a predicate that is no IRI")
	for _, object := range p.Objects {
		c.require(object.Kind() == rdf.KindIRI || object.Validate() == nil, "has an object that is no term")
	}
	for at, name := range p.Vars {
		c.require(name == "" || !slices.Contains(p.Vars[:at], name), "has one variable twice in a pattern")
		if name != "" && source.Position(at) == source.Object {
			c.declare(name, holdsObjects)
		} else if name != "" {
			c.declare(name, holdsNames)
		}
	}
}

func (c *checker) expression(e syntax.Expr) {
	c.subexpression(e, 1)
	c.require(c.err != nil || expr.Portable(e), "has an expression that depends on more than its variables, or builds strings of any size")
}

func (c *checker) subexpression(e syntax.Expr, depth int) {
	if depth > MaxExpressionDepth {
		c.fail(errTooDeep)
		return
	}
	var args []syntax.Expr
	switch e := e.(type) {
	case syntax.Var:
		c.declare(e, neverBound)
	case syntax.Const:
		c.require(e.Term.Kind() == rdf.KindIRI && len(e.Term) > 1 || e.Term.Validate() == nil, "has a constant that is no term")
	case *syntax.Call:
		c.require(e.WellFormed(), "calls an unknown operator, or one with the wrong arguments")
		args = e.Args
	case *syntax.Function:
		c.require(e.IRI.Validate() == nil, "calls a function whose name is no IRI")
		args = e.Args
	default:
		c.require(false, "has a missing or unknown expression")
	}
	for _, arg := range args {
		c.subexpression(arg, depth+1)
	}
}

func (c *checker) output(f *source.Fragment) {
	c.require(f.BySubject || c.patterns == 1, "has several patterns, and does not go by subject")
	c.require(max(len(f.Keys), len(f.Aggregates), len(f.Order)) <= MaxNodes, "has too many columns")
	c.require(f.Top >= 0 && f.Top <= MaxTop && (f.Top == 0) == (len(f.Order) == 0) && f.Limit >= 0, "has a top or a limit that is out of range")
	c.require(f.Counted == "" || f.Together != "" && f.Top == 0, "counts terms that are not kept together")
	for _, key := range f.Keys {
		c.declare(key, neverBound)
	}
	for _, a := range f.Aggregates {
		c.require(a.Arg != nil || a.Name == "COUNT" && !a.Distinct, "has an aggregate without an argument")
		if a.Arg != nil {
			c.expression(a.Arg)
		}
		c.declare(a.Into, holdsComputed)
	}
	if f.Counted != "" {
		c.declare(f.Counted, holdsComputed)
	}
	for _, key := range f.Order {
		c.expression(key.Expr)
	}
	if f.Together != "" {
		first := f.Root.Patterns()[0]
		at := slices.Index(first.Vars[:], f.Together)
		kept := f.BySubject && f.Together == c.subject || !f.BySubject && at >= 0 && first.KeepsTogether(source.Position(at))
		c.require(kept && slices.Contains(f.Keys, f.Together), "expects a variable to be kept together that is not")
	}
}
