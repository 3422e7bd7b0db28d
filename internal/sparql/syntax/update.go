package syntax

import "github.com/triplemesh/triplemesh/rdf"

// Update is a request of zero or more operations.
type Update struct {
	Operations []Operation

	text string
	// offsets has the start of each operation.
	offsets []int
}

// Fail returns an error at the start of one of the operations.
func (u *Update) Fail(operation int, cause string) *Error {
	return errorAt(u.text, u.offsets[operation], cause)
}

// Operation is *InsertData, *DeleteData, *Modify, *Load, *Clear, *Create or *Transfer.
type Operation interface{ operation() }

// Quad is a triple pattern of an update's template. A zero G is the default
// graph. Blank nodes are terms, to be renamed for each solution.
type Quad struct {
	S, P, O, G Node
}

// InsertData is INSERT DATA. Its blank nodes are yet to be renamed.
type InsertData struct{ Quads []rdf.Quad }

// DeleteData is DELETE DATA.
type DeleteData struct{ Quads []rdf.Quad }

// Modify is DELETE … INSERT … WHERE, and also DELETE WHERE, written out.
type Modify struct {
	// Base is the base IRI in force, or "".
	Base string
	// With is the graph of a WITH clause, or "".
	With           rdf.Term
	Delete, Insert []Quad
	// Using is nil without USING and USING NAMED.
	Using *Dataset
	Where *Group
}

// Load is LOAD. An empty Into is the default graph.
type Load struct {
	Silent       bool
	Source, Into rdf.Term
}

// Scope says which graphs CLEAR or DROP acts on.
type Scope int

// The scopes of CLEAR and DROP.
const (
	ScopeGraph Scope = iota
	ScopeDefault
	ScopeNamed
	ScopeAll
)

// Clear is CLEAR or DROP. Graph belongs to ScopeGraph.
type Clear struct {
	Drop, Silent bool
	Scope        Scope
	Graph        rdf.Term
}

// Create is CREATE GRAPH.
type Create struct {
	Silent bool
	Graph  rdf.Term
}

// Transfer is ADD, COPY or MOVE. An empty From or To is the default graph.
type Transfer struct {
	// Verb is the keyword in upper case.
	Verb     string
	Silent   bool
	From, To rdf.Term
}

func (*InsertData) operation() {}
func (*DeleteData) operation() {}
func (*Modify) operation()     {}
func (*Load) operation()       {}
func (*Clear) operation()      {}
func (*Create) operation()     {}
func (*Transfer) operation()   {}
