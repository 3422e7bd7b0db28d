package bucket

import (
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/rdf"
)

// A parcel leaves at either limit.
const (
	parcelTriples = 1 << 15
	parcelBytes   = 8 << 20
)

// mark says what a triple is to its bucket. In a batch, a row's weight is its mark plus one. These are part of the protocol.
type mark uint8

const (
	// concluded is the head of some rule's match, and shown is asserted in the unnamed graph.
	concluded mark = 1 << iota
	shown
	// A path first came by transitivity, and a copied triple by owl:sameAs. What follows from that alone is drawn from others.
	path
	copied
	// A visitor is at the home of its predicate, of its object, or both.
	byPredicate
	byObject
	// These are for every worker to know.
	asLink
	asSchema

	visitor = byPredicate | byObject
	// lasting are the marks that a triple gains from any of its duplicates.
	lasting = concluded | shown | visitor
)

// visiting has the mark of a visitor to the home of each of its terms.
var visiting = [3]mark{0, byPredicate, byObject}

// livesBy reports whether the triple belongs at the home of its term at a position.
func (m mark) livesBy(at int) bool { return m&visiting[at] != 0 || at == 0 && m&visitor == 0 }

func (m mark) weight() int64 { return int64(m) + 1 }

func markAt(batch column.Batch, row int) mark { return mark(batch.Weights[row] - 1) }

func tripleAt(batch column.Batch, row int) rules.Triple {
	return rules.Triple{batch.Columns[0].Term(row), batch.Columns[1].Term(row), batch.Columns[2].Term(row)}
}

func isParcel(batch column.Batch) bool {
	if batch.Rows == 0 || batch.Rows > parcelTriples || len(batch.Columns) != 3 || batch.Weights == nil || slices.Max(batch.Weights) > mark(math.MaxUint8).weight() {
		return false
	}
	for row := range batch.Rows {
		if t := tripleAt(batch, row); slices.ContainsFunc(t[:], func(term rdf.Term) bool { return term.Kind() == rdf.KindNone }) {
			return false
		}
	}
	return true
}

// parcel gathers triples into a batch.
type parcel struct {
	columns [3]column.Builder
	weights []int64
	bytes   int
}

func (p *parcel) add(t rules.Triple, m mark) {
	for at, term := range t {
		p.columns[at].Append(term)
		p.bytes += len(term)
	}
	p.weights = append(p.weights, m.weight())
}

func (p *parcel) isFull() bool { return len(p.weights) >= parcelTriples || p.bytes >= parcelBytes }

// batch empties the parcel.
func (p *parcel) batch() column.Batch {
	batch := column.Batch{Rows: len(p.weights), Weights: p.weights}
	for at := range p.columns {
		batch.Columns = append(batch.Columns, p.columns[at].Column())
	}
	p.weights, p.bytes = nil, 0
	return batch
}
