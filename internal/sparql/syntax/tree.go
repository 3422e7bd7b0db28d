// Package syntax parses and prints SPARQL 1.2 queries and updates.
//
// The tree follows the text, with the abbreviations written out: prefixed names
// and relative IRIs are resolved, and lists, bracketed blank nodes, reified triples and
// annotations are plain triples. A parsed tree has passed the specification's static checks and is at
// most a few times MaxDepth deep, so it is safe to walk by recursion.
package syntax

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// Form is the kind of a query.
type Form int

// The forms of query.
const (
	FormSelect Form = iota
	FormAsk
	FormConstruct
	FormDescribe
)

// NoLimit is the Limit of a query without a LIMIT clause.
const NoLimit = -1

// Query is a whole query.
type Query struct {
	Form Form
	// Base is the base IRI after the prologue, or "".
	Base string
	// Prefixes holds the prefixes that the text declared, or took from those predeclared.
	Prefixes map[string]string
	// Dataset is nil without FROM and FROM NAMED.
	Dataset *Dataset
	// Template belongs to CONSTRUCT. Its blank nodes are terms, to be renamed for each solution.
	Template []Triple
	// Describe lists what DESCRIBE names, with * written out.
	Describe []Node
	// Select yields the solutions. For forms other than SELECT it projects all variables.
	Select *Select
	// IsSPARQL12 says that the text uses syntax or functions that SPARQL 1.1 lacks.
	IsSPARQL12 bool
}

// Dataset holds FROM and FROM NAMED, or USING and USING NAMED.
type Dataset struct {
	Default, Named []rdf.Term
}

// Select is a graph pattern with its solution modifiers. As a Pattern it is a subquery.
type Select struct {
	Distinct, Reduced bool
	// Star is set for SELECT *. Projection then lists the variables in scope.
	Star       bool
	Projection []Projection
	Where      *Group
	GroupBy    []Projection
	// Grouped is set if there is a GROUP BY clause or an aggregate.
	Grouped bool
	Having  []Expr
	OrderBy []OrderKey
	// Limit is NoLimit if absent.
	Limit, Offset int64
	// Values is the trailing VALUES clause, or nil.
	Values *Values
}

// Projection is an item of SELECT or GROUP BY. A bare variable has no Expr,
// and an unnamed GROUP BY expression has no Var.
type Projection struct {
	Var  Var
	Expr Expr
}

// OrderKey is an item of ORDER BY.
type OrderKey struct {
	Expr       Expr
	Descending bool
}

// Var is a variable's name, without ? or $. A blank node in a graph pattern is
// a variable whose name starts with "_:".
type Var string

// IsBlank reports whether the variable stands for a blank node of the pattern.
func (v Var) IsBlank() bool { return strings.HasPrefix(string(v), "_:") }

// Node is a variable, a term or a triple term with variables. The zero Node is none of them.
type Node struct {
	Var  Var
	Term rdf.Term
	// Triple is also set for a triple term that cannot exist, such as one whose subject is a literal. It has no Path.
	Triple *Triple
}

// Vars returns the variables of the triple pattern from left to right, those inside triple terms included.
func (t *Triple) Vars() (vars []Var) {
	for _, n := range [...]Node{t.S, t.P, t.O} {
		if n.Triple != nil {
			vars = append(vars, n.Triple.Vars()...)
		} else if n.Var != "" {
			vars = append(vars, n.Var)
		}
	}
	return vars
}

// Parts lists the subject and predicate of a triple term and of each that is its object in turn, and then the innermost object.
func (t *Triple) Parts() []Node {
	if t.O.Triple == nil {
		return []Node{t.S, t.P, t.O}
	}
	return append([]Node{t.S, t.P}, t.O.Triple.Parts()...)
}

// Instance returns the term that the node stands for, given that of each variable and term in it.
// It is empty if one of those is, or cannot stand in its place in a triple term.
func (n Node) Instance(leaf func(Node) rdf.Term) rdf.Term {
	if t := n.Triple; t != nil {
		return rdfterm.Triple(t.S.Instance(leaf), t.P.Instance(leaf), t.O.Instance(leaf))
	}
	return leaf(n)
}

// Triple is a triple pattern. If Path is set, it stands in place of P and is more than one IRI.
type Triple struct {
	S, P, O Node
	Path    *Path
}

// Pattern is an element of a group: *Basic, *Search, *Group, *Optional, *Union, *Minus,
// *Graph, *Service, *Filter, *Bind, *Values or *Select.
type Pattern interface{ pattern() }

// Group is a pattern in braces, with its elements in the order written. A
// subquery is the only element of its group.
type Group struct{ Elements []Pattern }

// Basic is a run of triple and path patterns.
type Basic struct{ Triples []Triple }

// Optional is OPTIONAL { … }.
type Optional struct{ Group *Group }

// Union is two or more groups joined by UNION.
type Union struct{ Branches []*Group }

// Minus is MINUS { … }.
type Minus struct{ Group *Group }

// Graph is GRAPH name { … }.
type Graph struct {
	Name  Node
	Group *Group
}

// Service is SERVICE endpoint { … }.
type Service struct {
	Endpoint Node
	Silent   bool
	Group    *Group
}

// Filter is FILTER expression. It applies to its whole group.
type Filter struct{ Expr Expr }

// Bind is BIND(expression AS variable).
type Bind struct {
	Expr Expr
	Var  Var
}

// Values is a table of terms, in which UNDEF is the empty term.
type Values struct {
	Vars []Var
	Rows [][]rdf.Term
}

func (*Group) pattern()    {}
func (*Basic) pattern()    {}
func (*Optional) pattern() {}
func (*Union) pattern()    {}
func (*Minus) pattern()    {}
func (*Graph) pattern()    {}
func (*Service) pattern()  {}
func (*Filter) pattern()   {}
func (*Bind) pattern()     {}
func (*Values) pattern()   {}
func (*Select) pattern()   {}

// PathOp is the operator of a property path.
type PathOp int

// The operators of property paths.
const (
	PathLink        PathOp = iota // IRI
	PathInverse                   // ^Parts[0]
	PathSequence                  // Parts[0]/Parts[1]/…
	PathAlternative               // Parts[0]|Parts[1]|…
	PathZeroOrOne                 // Parts[0]?
	PathZeroOrMore                // Parts[0]*
	PathOneOrMore                 // Parts[0]+
	PathNegated                   // !(Parts[0]|…), each a link or the inverse of one; there may be none
)

// Path is a property path.
type Path struct {
	Op    PathOp
	IRI   rdf.Term
	Parts []*Path
}
