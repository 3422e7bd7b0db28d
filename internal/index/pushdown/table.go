package pushdown

import (
	"cmp"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
	"github.com/triplemesh/triplemesh/rdf"
)

var errMalformedKey = errors.New("the holder has a key that is not a quad's")

// table is a segment.Table of one ordering as a fragment.Table.
type table struct {
	stored  *segment.Table
	layout  *keyspace.Layout
	objects quadkey.ObjectReader
	err     error

	// Unless the sieve is empty, wanted has a flag for each row from firstRow on.
	sieve    Sieve
	wanted   []uint8
	firstRow int

	// references are the IDs of those in the spelling keyspace.Short, once foundReferences is set.
	references      struct{ lo, hi fragment.ID }
	foundReferences bool
	// texts is nil, or has for each reference an entry with its text.
	texts []uint16
}

func (t *table) reset(stored *segment.Table, layout *keyspace.Layout) {
	t.stored, t.layout, t.foundReferences, t.texts = stored, layout, false, nil
	if t.IsSifted() {
		rows := stored.Rows()
		t.firstRow = rows.Of(stored.Lo)
		hashes := stored.Hashes()[t.firstRow : rows.Of(stored.Hi-1)+1]
		t.wanted = slices.Grow(t.wanted[:0], len(hashes))[:len(hashes)]
		t.sieve.sift(hashes, t.wanted)
	}
}

func (t *table) Entries() fragment.Range { return fragment.Range{Lo: t.stored.Lo, Hi: t.stored.Hi} }

func (t *table) Shares() (first, last bool) { return t.stored.SharesFirst, t.stored.SharesLast }

func (t *table) Row(entry int) fragment.Range {
	rows := t.stored.Rows()
	row := rows.Of(entry)
	return fragment.Range{Lo: max(t.stored.Lo, int(rows.Starts[row])), Hi: min(t.stored.Hi, int(rows.Starts[row+1]))}
}

func (t *table) IsSifted() bool { return len(t.sieve) > 0 }

func (t *table) Select(predicate rdf.Term, within fragment.Range, rows, entries []uint32) int {
	n := t.selectAll(predicate, within, rows, entries)
	if !t.IsSifted() {
		return n
	}
	kept := 0
	for i, row := range rows[:n] {
		rows[kept], entries[kept] = row, entries[i]
		kept += int(t.wanted[int(row)-t.firstRow])
	}
	return kept
}

func (t *table) selectAll(predicate rdf.Term, within fragment.Range, rows, entries []uint32) int {
	if predicate == "" {
		all := t.stored.Rows()
		row := all.Of(within.Lo)
		for i := range within.Hi - within.Lo {
			if within.Lo+i == int(all.Starts[row+1]) {
				row++
			}
			rows[i], entries[i] = uint32(row), uint32(within.Lo+i)
		}
		return within.Hi - within.Lo
	}
	property := t.stored.Property(string(predicate))
	lo, _ := slices.BinarySearch(property.Entries, uint16(within.Lo))
	hi, _ := slices.BinarySearch(property.Entries, uint16(within.Hi))
	widen(rows, property.Rows[lo:hi])
	widen(entries, property.Entries[lo:hi])
	return hi - lo
}

func widen(into []uint32, from []uint16) {
	into = into[:len(from)]
	for i, n := range from {
		into[i] = uint32(n)
	}
}

func (t *table) column(at source.Position) []segment.ID {
	return t.stored.Column(slices.Index(t.layout.Fields[:], at))
}

func (t *table) Gather(at source.Position, entries []uint32, ids []fragment.ID) {
	ids = ids[:len(entries)]
	if at == t.layout.Fields[0] {
		t.gatherHeads(entries, ids)
		return
	}
	column := t.column(at)
	for i, entry := range entries {
		ids[i] = fragment.ID(column[entry])
	}
}

// gatherHeads spares the cache a column that only repeats the rows. It is quickest if the entries ascend.
func (t *table) gatherHeads(entries []uint32, ids []fragment.ID) {
	rows, row := t.stored.Rows(), 0
	for i, entry := range entries {
		if i == 0 || entry < uint32(rows.Starts[row]) {
			row = rows.Of(int(entry))
		}
		for uint32(rows.Starts[row+1]) <= entry {
			row++
		}
		ids[i] = fragment.ID(rows.IDs[row])
	}
}

func (t *table) Runs(at source.Position, within fragment.Range, ids []fragment.ID, ends []uint32) int {
	if at != t.layout.Fields[0] {
		return fragment.RunsOf(t.column(at), within, ids, ends)
	}
	rows := t.stored.Rows()
	first, end := rows.Of(within.Lo), rows.Of(within.Hi-1)+1
	widen(ids, rows.IDs[first:end])
	widen(ends, rows.Starts[first+1:end+1])
	ends[end-first-1] = uint32(within.Hi)
	return end - first
}

func (t *table) SoleGraph() (rdf.Term, bool) {
	graph, isSole := t.stored.Sole(slices.Index(t.layout.Fields[:], source.Graph))
	return rdf.Term(graph), isSole
}

// Kinds relies on the order of the first bytes: literals, references, triple terms, IRIs and then blank nodes.
func (t *table) Kinds(ids []fragment.ID, areObjects bool, kinds []uint32) {
	if areObjects && t.layout.Object != keyspace.Short {
		clear(kinds)
		return
	}
	blanks, _ := t.stored.Find("_")
	var references, iris fragment.ID
	if areObjects {
		afterTriples, _ := t.stored.Find("<=")
		references, _ = t.referenceRange()
		iris = fragment.ID(afterTriples)
	}
	byRank := [4]rdf.Kind{rdf.KindLiteral, rdf.KindNone, rdf.KindIRI, rdf.KindBlank}
	for i, id := range ids {
		kinds[i] = uint32(byRank[reaches(id, references)+reaches(id, iris)+reaches(id, fragment.ID(blanks))])
	}
}

// reaches is 1 if an ID is not below a bound, or else 0.
func reaches(id, bound fragment.ID) uint32 { return 1 - (id-bound)>>31 }

func (t *table) Terms() int { return t.stored.Terms() }

func (t *table) FindObject(term rdf.Term) (fragment.ID, bool) {
	id, found := t.stored.Find(string(quadkey.Short(term)))
	return fragment.ID(id), found
}

func (t *table) Name(id fragment.ID) rdf.Term { return rdf.Term(t.stored.Term(segment.ID(id))) }

func (t *table) Object(id fragment.ID) rdf.Term {
	object := t.objects.Read(t.stored.Term(segment.ID(id)), t.layout.Object)
	if t.layout.KeepsText && quadkey.IsReference(object) {
		object = t.text(id)
	}
	if object == "" {
		t.err = errMalformedKey
	}
	return object
}

func (t *table) text(reference fragment.ID) rdf.Term {
	if !t.IsLong(reference) {
		return ""
	}
	lo, hi := t.references.lo, t.references.hi
	if t.texts == nil {
		t.texts = make([]uint16, hi-lo)
		objects := t.column(source.Object)
		for entry := t.stored.Lo; entry < t.stored.Hi; entry++ {
			if id := fragment.ID(objects[entry]); lo <= id && id < hi {
				t.texts[id-lo] = uint16(entry)
			}
		}
	}
	return rdf.Term(t.stored.Value(int(t.texts[reference-lo])))
}

func (t *table) IsLong(id fragment.ID) bool {
	if t.layout.Object != keyspace.Short {
		return quadkey.IsSortedReference(t.stored.Term(segment.ID(id)))
	}
	lo, hi := t.referenceRange()
	return lo <= id && id < hi
}

func (t *table) referenceRange() (lo, hi fragment.ID) {
	if !t.foundReferences {
		first, end := quadkey.ReferenceFields()
		lo, _ := t.stored.Find(first)
		hi, _ := t.stored.Find(end)
		t.references.lo, t.references.hi, t.foundReferences = fragment.ID(lo), fragment.ID(hi), true
	}
	return t.references.lo, t.references.hi
}

func (t *table) HasLongTexts() bool { return t.layout.KeepsText }

func (t *table) Err() error { return cmp.Or(t.stored.Err(), t.err) }
