package fragment

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// quadTable is a Table of quads in memory, with every term in full.
type quadTable struct {
	terms   []rdf.Term
	ids     map[rdf.Term]ID
	columns [4][]ID
	// rows has the row of each entry, and starts the first entry of each row and then the number of entries.
	rows   []uint32
	starts []int
}

// newQuadTable takes some quads in the order of their keys.
func newQuadTable(quads []rdf.Quad) *quadTable {
	t := &quadTable{ids: map[rdf.Term]ID{}, rows: make([]uint32, len(quads))}
	for at := range t.columns {
		t.columns[at] = make([]ID, len(quads))
	}
	for entry, q := range quads {
		for at, term := range [4]rdf.Term{q.S, q.P, q.O, q.G} {
			id, known := t.ids[term]
			if !known {
				id = ID(len(t.terms))
				t.terms, t.ids[term] = append(t.terms, term), id
			}
			t.columns[at][entry] = id
		}
		if entry == 0 || q.S != quads[entry-1].S {
			t.starts = append(t.starts, entry)
		}
		t.rows[entry] = uint32(len(t.starts) - 1)
	}
	t.starts = append(t.starts, len(quads))
	return t
}

func (t *quadTable) Entries() Range { return Range{0, len(t.rows)} }

func (*quadTable) Shares() (first, last bool) { return false, false }

func (t *quadTable) Row(entry int) Range {
	return Range{t.starts[t.rows[entry]], t.starts[t.rows[entry]+1]}
}

func (t *quadTable) Select(predicate rdf.Term, within Range, rows, entries []uint32) (n int) {
	id, known := t.ids[predicate]
	for entry := within.Lo; entry < within.Hi; entry++ {
		if predicate == "" || known && t.columns[source.Predicate][entry] == id {
			rows[n], entries[n] = t.rows[entry], uint32(entry)
			n++
		}
	}
	return n
}

func (t *quadTable) Gather(at source.Position, entries []uint32, ids []ID) {
	for i, entry := range entries {
		ids[i] = t.columns[at][entry]
	}
}

func (t *quadTable) Runs(at source.Position, within Range, ids []ID, ends []uint32) int {
	return RunsOf(t.columns[at], within, ids, ends)
}

func (*quadTable) IsSifted() bool { return false }

func (*quadTable) SoleGraph() (rdf.Term, bool) { return "", false }

func (*quadTable) Kinds(_ []ID, _ bool, kinds []uint32) { clear(kinds) }

func (t *quadTable) Terms() int { return len(t.terms) }

func (t *quadTable) FindObject(term rdf.Term) (ID, bool) {
	id, known := t.ids[term]
	return id, known
}

func (t *quadTable) Name(id ID) rdf.Term   { return t.terms[id] }
func (t *quadTable) Object(id ID) rdf.Term { return t.terms[id] }
func (*quadTable) IsLong(ID) bool          { return false }
func (*quadTable) HasLongTexts() bool      { return true }
func (*quadTable) Err() error              { return nil }
