package fragment

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// ID numbers a term within one Table.
type ID = uint32

// Range is the entries of a Table from Lo up to, but not including, Hi.
type Range struct{ Lo, Hi int }

// InferredGraph is the graph of inferred triples, in a Table and in the quads that are handed on.
const InferredGraph rdf.Term = "!"

// Table is quads in the order of their keys, with the graph last. A row is the entries that share the first term of their
// keys. For a fragment that is BySubject, that is the subject. For any other, every entry matches the constants of the fragment's pattern.
type Table interface {
	// Entries is not empty.
	Entries() Range
	// Shares says whether the first row, and the last, may have entries outside the table.
	Shares() (first, last bool)
	// Row returns the entries of the table that share a row with one.
	Row(entry int) Range
	// Select lists in order the entries of a range that have a predicate, or all if it is empty, with the numbers of their
	// rows. It fills the slices, which have room for the whole range, and returns how many entries there are.
	Select(predicate rdf.Term, within Range, rows, entries []uint32) int
	// IsSifted says that Select leaves out the rows of subjects that the reader has no use for.
	IsSifted() bool
	// Gather sets each of ids to the term that the corresponding entry has at a position.
	Gather(at source.Position, entries []uint32, ids []ID)
	// Runs is Gather for all of a range, with one ID for neighbours that have the same term. ends has the entry after each run.
	// It fills the slices as Select does.
	Runs(at source.Position, within Range, ids []ID, ends []uint32) int
	// SoleGraph returns the graph of all the entries, if it is known that they have only one.
	SoleGraph() (rdf.Term, bool)

	// Terms is above every ID.
	Terms() int
	// FindObject returns the ID that a term has as an object, if it has one. Only a table by subject is asked.
	FindObject(term rdf.Term) (ID, bool)
	// Name spells a subject, a predicate or a graph, and Object an object. The text stays valid.
	Name(id ID) rdf.Term
	Object(id ID) rdf.Term
	// Kinds sets each of kinds to the rdf.Kind of a name or an object, or to rdf.KindNone if only spelling it would tell.
	Kinds(ids []ID, areObjects bool, kinds []uint32)
	// IsLong reports whether an object may have another ID than the same term has as a name.
	IsLong(id ID) bool
	// HasLongTexts reports whether Object spells long objects too. If not, it returns references that the reader can resolve.
	HasLongTexts() bool

	// Err returns the first failure of any method. Once there is one, their results are arbitrary but within bounds.
	Err() error
}

// RunsOf is Table.Runs for a column with an ID for each entry.
func RunsOf[T uint16 | uint32](column []T, within Range, ids []ID, ends []uint32) int {
	last, previous := 0, column[within.Lo]
	for i, id := range column[within.Lo:within.Hi] {
		last += int(bit(id != previous))
		ids[last], ends[last], previous = ID(id), uint32(within.Lo+i+1), id
	}
	return last + 1
}
