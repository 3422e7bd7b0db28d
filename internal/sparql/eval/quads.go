package eval

import (
	"math/bits"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file turns the source's quads into batches, which have a column for each source.Position.

// The marks of positions.
const (
	subjectBound    = 1 << source.Subject
	objectBound     = 1 << source.Object
	graphBound      = 1 << source.Graph
	triplePositions = graphBound - 1
	quadColumns     = 4
)

// tripleColumns are those that tell triples apart.
var tripleColumns = upTo[int](3)

// shape says what is wanted of quads.
type shape struct {
	// positions marks the columns to fill.
	positions uint64
	// collapses makes one row of neighbours that are equal there, and counts gives it their number as its weight.
	collapses, counts bool
}

// feed passes batches that are not empty to each. A feed must be used, once.
type feed func(each sink) error

func noQuads(sink) error { return nil }

func firstPosition(positions uint64) source.Position {
	return source.Position(bits.TrailingZeros64(positions))
}

func termAt(q *rdf.Quad, at source.Position) rdf.Term {
	switch at {
	case source.Subject:
		return q.S
	case source.Predicate:
		return q.P
	case source.Object:
		return q.O
	}
	return q.G
}

// batchOf keeps the quads' terms, but not the slice.
func (s shape) batchOf(quads []rdf.Quad) column.Batch {
	b := column.Batch{Rows: len(quads), Columns: make([]column.Column, quadColumns)}
	var terms column.Builder
	for rest := s.positions; rest != 0; rest &= rest - 1 {
		at := firstPosition(rest)
		terms.Grow(len(quads))
		for i := range quads {
			terms.Append(termAt(&quads[i], at))
		}
		b.Columns[at] = terms.Column()
	}
	if !s.collapses || b.Rows < 2 {
		return b
	}
	starts := runStarts(markedColumns(b, s.positions))
	b = b.Keep(starts)
	if s.counts && b.Rows < len(quads) {
		b.Weights = make([]int64, b.Rows)
		end := int32(len(quads))
		for row := b.Rows - 1; row >= 0; row-- {
			b.Weights[row], end = int64(end-starts[row]), starts[row]
		}
	}
	return b
}

// runStarts lists the rows whose IDs differ from those of the row before.
func runStarts(b column.Batch) []int32 {
	starts := make([]int32, 1, b.Rows)
	for row := 1; row < b.Rows; row++ {
		for _, c := range b.Columns {
			if c.IDs[row] != c.IDs[row-1] {
				starts = append(starts, int32(row))
				break
			}
		}
	}
	return starts
}

// quadsOf spells a batch of triples.
func quadsOf(dst []rdf.Quad, b column.Batch) []rdf.Quad {
	for row := range b.Rows {
		dst = append(dst, rdf.Quad{S: b.Columns[source.Subject].Term(row), P: b.Columns[source.Predicate].Term(row), O: b.Columns[source.Object].Term(row)})
	}
	return dst
}

// heldBytes guesses what a batch of the source keeps in memory: its quads, their text and the columns made of them.
func heldBytes(quads []rdf.Quad) int64 {
	const quadBytes = 64 + 2*cellBytes
	bytes := 0
	for i := range quads {
		bytes += quadBytes + len(quads[i].S) + len(quads[i].O)
	}
	return int64(bytes)
}

// eachTripleOnce is the feed of a cursor whose graphs may hold one triple several times.
func (x *Execution) eachTripleOnce(cursor *aheadCursor, c *cost) feed {
	return func(each sink) error {
		seen := x.newDeduper(tripleColumns, c)
		defer seen.reset()
		if err := cursor.feed(func(b column.Batch) error { return seen.pass(b, each) }); err != nil {
			return err
		}
		return seen.finish(each)
	}
}
