package segment

import (
	"slices"
	"sort"
	"strings"
	"sync/atomic"
)

// Source has a segment's stored form.
type Source interface {
	// Stored returns it. The bytes need last only until the next call into this package returns.
	Stored() ([]byte, error)
}

// Bytes is a Source in memory.
type Bytes []byte

// Stored implements Source.
func (b Bytes) Stored() ([]byte, error) { return b, nil }

// Reader reads a segment, and belongs to one goroutine. The strings and slices that it returns last for good, and must not be changed.
//
// After a failure it returns empty terms, and zeros in slices of the right lengths. So check Err before you act on what you have read.
type Reader struct {
	segment *Segment
	source  Source
	err     error
	// blocks is nil until a text is needed.
	blocks *blocks
	// These were decoded only to work something out. They stay with the Reader, and take no room in the cache.
	passedBlock   int
	passedTerms   *texts
	passedColumns [Fields][]ID
}

// NewReader returns a Reader that goes to the source only for what the segment has not yet decoded.
func NewReader(s *Segment, source Source) *Reader { return &Reader{segment: s, source: source} }

// Err returns the first failure.
func (r *Reader) Err() error { return r.err }

// Shape returns that of the keys.
func (r *Reader) Shape() Shape { return r.segment.Shape }

// Len returns the number of entries.
func (r *Reader) Len() int { return r.segment.entries }

// Terms returns the size of the dictionary. Every ID is below it.
func (r *Reader) Terms() int { return r.segment.terms }

// keep shares something of the given size with later readers, if it was decoded without a failure.
func keep[T any](r *Reader, slot *atomic.Pointer[T], decoded *T, size int) *T {
	if r.err == nil && slot.CompareAndSwap(nil, decoded) {
		r.segment.grow(size, nil)
	}
	return decoded
}

// readColumn returns the numbers of a part, which are below a limit.
func (r *Reader) readColumn(part, length, limit int) []uint16 {
	column := make([]uint16, length)
	r.decodePart(part, func(plain []byte) bool { return decodeColumn(plain, column, limit) })
	if r.err != nil {
		clear(column)
	}
	return column
}

func (r *Reader) readTexts(part, length int) *texts {
	t := &texts{bounds: make([]uint32, length+1)}
	r.decodePart(part, func(plain []byte) bool { return decodeTexts(plain, t) })
	if r.err != nil {
		clear(t.bounds)
	}
	return t
}

func (r *Reader) usedBlocks() *blocks {
	if r.blocks == nil {
		r.blocks = r.segment.blocks.Load()
		r.blocks.place.use()
	}
	return r.blocks
}

// keptBlock takes a slot of usedBlocks.
func (r *Reader) keptBlock(slot *atomic.Pointer[texts], part, length int) *texts {
	if t := slot.Load(); t != nil {
		return t
	}
	t := r.readTexts(part, length)
	if r.err == nil && slot.CompareAndSwap(nil, t) {
		r.segment.grow(t.size(), r.blocks)
	}
	return t
}

// Rows returns the runs of the first field.
func (r *Reader) Rows() *Rows {
	s := r.segment
	if rows := s.rows.Load(); rows != nil {
		return rows
	}
	rows := &Rows{r.readColumn(columnsPart, s.rowCount, s.terms), make([]uint16, s.rowCount+1)}
	r.decodePart(rowLengthsPart, func(plain []byte) bool { return decodeRowLengths(plain, rows.Starts, s.entries) })
	if r.err != nil {
		for row := range s.rowCount {
			rows.Starts[row] = uint16(row)
		}
		rows.Starts[s.rowCount] = uint16(s.entries)
	}
	return keep(r, &s.rows, rows, 4*s.rowCount)
}

// Of returns the row that has an entry.
func (rows *Rows) Of(entry int) int {
	row, starts := slices.BinarySearch(rows.Starts, uint16(entry))
	if starts {
		return row
	}
	return row - 1
}

// Hashes returns that of each row, if the shape is Hashed.
func (r *Reader) Hashes() []uint32 {
	s := r.segment
	if hashes := s.hashes.Load(); hashes != nil {
		return *hashes
	}
	hashes := make([]uint32, s.rowCount)
	r.decodePart(hashesPart, func(plain []byte) bool { return decodeHashes(plain, hashes) })
	return *keep(r, &s.hashes, &hashes, 4*len(hashes))
}

// Column returns one field of every entry. For the first field, Rows is cheaper.
func (r *Reader) Column(field int) []ID {
	s := r.segment
	if column := s.columns[field].Load(); column != nil {
		return *column
	}
	var column []ID
	if field > 0 {
		column = r.readColumn(columnsPart+field, s.entries, s.terms)
	} else {
		column = make([]ID, s.entries)
		rows := r.Rows()
		for row, id := range rows.IDs {
			for entry := rows.Starts[row]; entry < rows.Starts[row+1]; entry++ {
				column[entry] = id
			}
		}
	}
	return *keep(r, &s.columns[field], &column, 2*len(column))
}

// Term returns the bytes of a field. The string keeps a block of the dictionary in memory.
func (r *Reader) Term(id ID) string {
	block := r.usedBlocks().terms[id>>blockBits].Load()
	if block == nil {
		block = r.termBlock(int(id >> blockBits))
	}
	return block.at(int(id % blockTerms))
}

func (s *Segment) termsIn(block int) int { return min(blockTerms, s.terms-block*blockTerms) }

func (r *Reader) termBlock(block int) *texts {
	return r.keptBlock(&r.usedBlocks().terms[block], termsPart+block, r.segment.termsIn(block))
}

func (r *Reader) firstTerms() *texts {
	s := r.segment
	if t := s.firstTerms.Load(); t != nil {
		return t
	}
	t := r.readTexts(firstTermsPart, s.termBlocks())
	return keep(r, &s.firstTerms, t, t.size())
}

// passingBlock is termBlock, but does not keep what it decodes.
func (r *Reader) passingBlock(block int) *texts {
	if terms := r.segment.blocks.Load().terms[block].Load(); terms != nil {
		return terms
	}
	if r.passedTerms == nil || r.passedBlock != block {
		r.passedBlock, r.passedTerms = block, r.readTexts(termsPart+block, r.segment.termsIn(block))
	}
	return r.passedTerms
}

// passingColumn is Column for a field after the first, but does not keep what it decodes.
func (r *Reader) passingColumn(field int) []ID {
	if kept := r.segment.columns[field].Load(); kept != nil {
		return *kept
	}
	if r.passedColumns[field] == nil {
		r.passedColumns[field] = r.readColumn(columnsPart+field, r.segment.entries, r.segment.terms)
	}
	return r.passedColumns[field]
}

// Sole returns the term of a field, if it is the same in every entry.
func (r *Reader) Sole(field int) (term string, isSole bool) {
	slot := &r.segment.soleTerms[field]
	sole := slot.Load()
	if sole == nil {
		sole = r.readSole(field)
		keep(r, slot, sole, memoOverhead+len(sole.text))
	}
	return sole.text, sole.isSole
}

func (r *Reader) readSole(field int) *soleTerm {
	var column []ID
	if field == 0 {
		column = r.Rows().IDs
	} else {
		column = r.passingColumn(field)
	}
	id := column[0]
	switch {
	case slices.ContainsFunc(column, func(other ID) bool { return other != id }):
		return &soleTerm{}
	case id%blockTerms == 0:
		return &soleTerm{r.firstTerms().at(int(id >> blockBits)), true}
	}
	return &soleTerm{strings.Clone(r.passingBlock(int(id >> blockBits)).at(int(id % blockTerms))), true}
}

// Find returns a term's ID, if any field has it. If not, the ID is that of the next higher term, or Terms.
func (r *Reader) Find(term string) (id ID, found bool) {
	f := remember(r, &r.segment.sought, term, func() (foundTerm, int) { return r.find(term, r.passingBlock), 0 })
	return f.id, f.found
}

func (r *Reader) find(term string, termsOf func(block int) *texts) foundTerm {
	firsts := r.firstTerms()
	block := sort.Search(firsts.len(), func(i int) bool { return firsts.at(i) > term }) - 1
	if block < 0 {
		return foundTerm{}
	}
	terms := termsOf(block)
	at, found := sort.Find(terms.len(), func(i int) int { return strings.Compare(term, terms.at(i)) })
	return foundTerm{ID(block*blockTerms + at), found}
}

// memoOverhead is about what it takes to remember something of a term, beside that and the term.
const memoOverhead = 128

// remember returns what one of the segment's maps has for a term. If that is nothing, it is worked out, with its size, and added.
func remember[T any](r *Reader, memo *map[string]T, term string, work func() (T, int)) T {
	s := r.segment
	s.mu.Lock()
	value, known := (*memo)[term]
	s.mu.Unlock()
	if known {
		return value
	}
	value, size := work()
	if r.err != nil {
		var nothing T
		return nothing
	}
	s.mu.Lock()
	if *memo == nil {
		*memo = map[string]T{}
	}
	(*memo)[strings.Clone(term)] = value
	s.mu.Unlock()
	s.grow(size+len(term)+memoOverhead, nil)
	return value
}

// Property returns the entries whose second field is a term.
func (r *Reader) Property(term string) Property {
	return remember(r, &r.segment.properties, term, func() (p Property, size int) {
		if f := r.find(term, r.passingBlock); f.found {
			p = gatherProperty(f.id, r.passingColumn(1), r.Rows().Starts)
		}
		return p, 4 * len(p.Rows)
	})
}

func gatherProperty(id ID, column []ID, starts []uint16) Property {
	n := 0
	for _, other := range column {
		if other == id {
			n++
		}
	}
	both, row := make([]uint16, 2*n), uint16(0)
	p := Property{Rows: both[:0:n], Entries: both[n:n]}
	for entry, other := range column {
		if other != id {
			continue
		}
		for int(starts[row+1]) <= entry {
			row++
		}
		p.Rows, p.Entries = append(p.Rows, row), append(p.Entries, uint16(entry))
	}
	return p
}

func (r *Reader) versions() *versions {
	s := r.segment
	if v := s.versions.Load(); v != nil {
		return v
	}
	v := &versions{}
	r.decodePart(versionsPart, func(plain []byte) (ok bool) {
		v.distinct, ok = decodeVersions(plain, s.entries)
		return ok
	})
	if r.err != nil {
		v.distinct = []uint64{0}
	}
	if len(v.distinct) > 1 {
		v.picks = r.readColumn(picksPart, s.entries, len(v.distinct))
	}
	return keep(r, &s.versions, v, 8*len(v.distinct)+2*len(v.picks))
}

// Version returns an entry's version.
func (r *Reader) Version(entry int) uint64 { return r.versions().of(entry) }

func (v *versions) of(entry int) uint64 {
	if v.picks == nil {
		return v.distinct[0]
	}
	return v.distinct[v.picks[entry]]
}

func (r *Reader) valued() []uint16 {
	s := r.segment
	if valued := s.valued.Load(); valued != nil {
		return *valued
	}
	valued := r.readColumn(valuedPart, s.valueStarts[s.valueBlocks()], s.entries)
	return *keep(r, &s.valued, &valued, 2*len(valued))
}

func (r *Reader) valueBlock(block int) *texts {
	s := r.segment
	return r.keptBlock(&r.usedBlocks().values[block], termsPart+s.termBlocks()+block, s.valueStarts[block+1]-s.valueStarts[block])
}

// Value returns an entry's value, which for most is empty.
func (r *Reader) Value(entry int) string {
	s := r.segment
	if s.valueBlocks() == 0 {
		return ""
	}
	number, has := slices.BinarySearch(r.valued(), uint16(entry))
	if !has {
		return ""
	}
	block := sort.SearchInts(s.valueStarts, number+1) - 1
	return r.valueBlock(block).at(number - s.valueStarts[block])
}
