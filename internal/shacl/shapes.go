// Package shacl validates a graph against SHACL shapes: the core constraints, and
// constraints, constraint components and targets in SPARQL. docs/shacl.md is its manual.
//
// Compile turns a shapes graph into Shapes. Validate then streams the focus nodes of
// each shape, and takes them a batch at a time: every step of a path is one scan for
// the whole batch (data.go), and every SPARQL constraint is one query (prebind.go). So
// the calls to the source follow the number of batches, and not of focus nodes.
//
// ValidateChange looks only at the focus nodes that some changed quads can affect
// (change.go). Growing names the shapes for which that may be much of the graph.
package shacl

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// The limits. docs/limits.md lists them too.
const (
	// DefaultLimit is the most results in a report, unless Options.Limit says otherwise.
	DefaultLimit = 100_000

	maxShapes = 200_000
	// maxNesting bounds a chain of shapes that each refer to the next. Shapes that refer to each other count as one.
	maxNesting = 1000
	// maxPathDepth and maxPathParts bound one path, with its shared parts written out.
	maxPathDepth = 64
	maxPathParts = 1000
	// maxSteps bounds how far a repeated path or a recursive shape is followed through the data.
	maxSteps = 100_000
	// maxWarnings bounds those about one shapes graph.
	maxWarnings = 6
)

// Shapes is a compiled shapes graph. Any number of goroutines may use it at once.
type Shapes struct {
	graph *Graph
	names names
	// roots are the shapes with targets, and all adds those that they depend on.
	all, roots []*shape
	// source holds the shapes graph for $shapesGraph. It is nil if no query reads that.
	source   source.Source
	warnings []string
}

// shape is a node shape or, if it has a path, a property shape. A deactivated one has no targets and no constraints.
type shape struct {
	node     rdf.Term
	path     *syntax.Path
	severity rdf.Term
	messages []rdf.Term
	targets  targets

	constraints []*constraint
	// properties are the values of sh:property. Their results are reported as they are.
	properties []*shape
	// consults are the shapes that the constraints test value nodes against. negates are
	// those among them for which a value that conforms can be the cause of a result.
	consults, negates []*shape
	// users are the shapes that have this one among their properties, or consult it.
	users []*shape

	// reads is what the shape's own path and constraints read of the data.
	reads footprint
	// firstSteps are the scans that the shape and its properties start with.
	firstSteps []step
	// cycle is nil unless the shape depends on itself. nestsItself says that it does so through sh:property alone.
	cycle       *cycle
	nestsItself bool
}

// constraint is one use of a constraint component in a shape.
type constraint struct {
	component rdf.Term
	// source is the value of sh:sparql, if the constraint is one.
	source rdf.Term
	// message stands in a result if the shapes graph gives none.
	message rdf.Term
	check   check
}

// check passes on each way in which the nodes of a batch break a constraint.
type check func(ctx context.Context, r *run, b batch, fail func(failure)) error

// batch is some distinct focus nodes of one shape, and the set of value nodes of each.
type batch struct {
	focus  []rdf.Term
	values []set
}

// failure is what a constraint says of one result.
type failure struct {
	// at is the focus node's place in the batch.
	at    int
	value rdf.Term
	// predicate and messages, unless empty, replace the shape's path and messages.
	predicate rdf.Term
	messages  []rdf.Term
}
