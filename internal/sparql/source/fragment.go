package source

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// FragmentRunner runs parts of queries where the quads are kept.
type FragmentRunner interface {
	// RunFragment returns the fragment's rows, in no promised order.
	RunFragment(req FragmentRequest) BatchCursor
	// EstimateSolutions guesses how many solutions all the subjects have. A guess of 0 proves nothing.
	EstimateSolutions(ctx context.Context, sample Sample) (int64, error)
	// Place says where a subject lies among the others. A request whose Subjects have places close together reads little.
	Place(subject rdf.Term) uint32
}

// FragmentSource is a Source that may be able to run fragments.
type FragmentSource interface {
	// Fragments returns nil if it cannot.
	Fragments() FragmentRunner
}

// FragmentsOf returns nil if a source cannot run fragments. Its plain scans answer the same queries.
func FragmentsOf(s Source) FragmentRunner {
	if able, ok := s.(FragmentSource); ok {
		return able.Fragments()
	}
	return nil
}

// MaxSubjects bounds FragmentRequest.Subjects.
const MaxSubjects = 1 << 16

// FragmentRequest asks for a fragment's rows.
type FragmentRequest struct {
	Fragment
	// Subjects, unless empty, is a hint for a fragment that is BySubject: the solutions of other subjects may be left out.
	// It has at most MaxSubjects.
	Subjects []rdf.Term
	// Account, unless nil, is charged for what the reader holds.
	Account *memory.Account
	// Stats, unless nil, collects what the read cost.
	Stats *readstats.Cost
}

// Fragment is a part of a query whose patterns all have one variable as their subject, with what becomes of its solutions.
//
// It yields a row for each value of Keys in each piece of the data, so one value may come many times. Without
// Aggregates, a row's weight says how many solutions it stands for. With them, a row is a partial group.
type Fragment struct {
	Root *Node
	// BySubject reads the ordering by subject, and never parts a subject's solutions. Otherwise the
	// fragment has one pattern, and reads the ordering that serves it.
	BySubject bool
	// Inferred adds the inferred triples to the unnamed graph.
	Inferred bool
	// Within is Graphs.Within for all the patterns, whose own is not looked at.
	Within rights.Filter

	Keys []syntax.Var
	// Distinct says that the number of equal solutions is of no account.
	Distinct   bool
	Aggregates []Aggregate
	// Together, unless empty, is one of Keys that the ordering keeps together: see KeepsTogether.
	// Most of its terms have all their solutions in one piece, and their groups are whole.
	Together syntax.Var
	// Counted, unless empty, is a column that counts the terms of Together which are whole. Those leave Together unbound.
	// The others are only there to be told apart, and a long one may come as a reference.
	Counted syntax.Var

	// Top, unless 0, lets each piece keep only so many of its first rows in Order. Groups that are not whole all stay.
	Top   int64
	Order []syntax.OrderKey
	// Limit, unless 0, is how many rows are likely to be enough. More are there for the asking.
	Limit int64
}

// Aggregate computes a column for each group.
type Aggregate struct {
	*syntax.Aggregate
	Into syntax.Var
}

// Columns returns the variables of the fragment's rows, in order.
func (f *Fragment) Columns() []syntax.Var {
	columns := append([]syntax.Var(nil), f.Keys...)
	for _, a := range f.Aggregates {
		columns = append(columns, a.Into)
	}
	if f.Counted != "" {
		columns = append(columns, f.Counted)
	}
	return columns
}

// Op is the operation of a Node. The numbers are part of the wire format.
type Op uint8

// The operations. Those from OpJoin on pair each solution of Left with those of Right that are compatible with it and meet Conditions.
const (
	// OpMatch yields the solutions of Pattern.
	OpMatch Op = iota
	// OpFilter keeps the solutions of Left that meet Conditions.
	OpFilter
	// OpBind gives Into the value of Value in each solution of Left.
	OpBind
	// OpUnion yields the solutions of Left and those of Right.
	OpUnion
	// OpJoin yields the pairs, and OpOptional also the solutions of Left that are in none.
	OpJoin
	OpOptional
	// OpExists keeps the solutions of Left that are in a pair, and OpNotExists the others.
	// Since both sides bind the subject, OpNotExists is also MINUS.
	OpExists
	OpNotExists
	// OpMark sets Into, in each solution of Left, to whether it is in a pair.
	OpMark
)

// Node is an operation of the SPARQL algebra, evaluated from the leaves up. It has only the fields that its Op names.
type Node struct {
	Op          Op
	Pattern     *Pattern
	Left, Right *Node
	Conditions  []syntax.Expr
	Value       syntax.Expr
	Into        syntax.Var
}

// Walk visits the node and all below it. n may be nil.
func (n *Node) Walk(visit func(*Node)) {
	if n != nil {
		visit(n)
		n.Left.Walk(visit)
		n.Right.Walk(visit)
	}
}

// Patterns returns those of the node and all below it, from left to right.
func (n *Node) Patterns() (patterns []*Pattern) {
	n.Walk(func(n *Node) {
		if n.Op == OpMatch {
			patterns = append(patterns, n.Pattern)
		}
	})
	return patterns
}

// Pattern is a quad pattern with a variable subject.
type Pattern struct {
	// Vars has the variable at each Position. With none for the graph, the graphs are merged; with one, they are the named ones.
	Vars [4]syntax.Var
	// Predicate, and the alternatives in Objects, stand where there is no variable.
	Predicate rdf.Term
	Objects   []rdf.Term
	Graphs    Graphs
	// Ranges is a hint, as Request.Objects would be. It narrows the keys that are read, and is not sent to the holders.
	Ranges []Range
}

// Triples returns the pattern as those of a Request.
func (p *Pattern) Triples() []Triple {
	if len(p.Objects) == 0 {
		return []Triple{{P: p.Predicate}}
	}
	triples := make([]Triple, len(p.Objects))
	for i, object := range p.Objects {
		triples[i] = Triple{P: p.Predicate, O: object}
	}
	return triples
}

// KeepsTogether reports whether some ordering serves the pattern alone, and has all its matches with one term at a position side by side.
func (p *Pattern) KeepsTogether(at Position) bool {
	switch {
	case p.Vars[at] == "" || len(p.Objects) > 1:
		return false
	case len(p.Objects) == 1:
		return at == Subject
	case p.Predicate != "":
		return at == Object
	}
	return at != Graph
}

// BatchCursor is a fragment under way. It belongs to one goroutine and must be closed.
type BatchCursor interface {
	// Next returns the next rows, with a column for each of Fragment.Columns, or no rows at the end.
	Next(ctx context.Context) (column.Batch, error)
	// Close releases the memory that the cursor has charged.
	Close()
}
