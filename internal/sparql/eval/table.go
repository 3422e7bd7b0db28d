package eval

import (
	"hash/maphash"
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

var hashSeed = maphash.MakeSeed()

// keyOverhead is about what a keySet spends on a key, beside its terms.
const keyOverhead = 32

// keySet numbers distinct tuples of terms, from 0, in the order they are added.
type keySet struct {
	width, count int
	terms        []rdf.Term
	// cells is an open-addressed table. A cell holds a key's hash above its number plus one.
	cells []uint64
	// recent is the key last met. Equal keys tend to come in runs, and comparing is cheaper than hashing.
	recent int
}

// reset empties the set, and makes room for so many keys of a width.
func (s *keySet) reset(width, room int) {
	s.width, s.count, s.terms = width, 0, slices.Grow(s.terms[:0], width*room)
	s.cells = resized(s.cells, 2<<bits.Len(uint(room)))
}

func newKeySet(width int) keySet {
	var s keySet
	s.reset(width, 3)
	return s
}

func (s *keySet) key(number int) []rdf.Term { return s.terms[number*s.width : (number+1)*s.width] }

func hashOf(key []rdf.Term) (hash uint64) {
	for _, term := range key {
		hash = bits.RotateLeft64(hash, 21) ^ maphash.String(hashSeed, string(term))
	}
	return hash >> 32
}

// locate returns the key's number, or -1 with the cell to put it in.
func (s *keySet) locate(key []rdf.Term) (number int, cell, hash uint64) {
	if s.recent < s.count && slices.Equal(s.key(s.recent), key) {
		return s.recent, 0, 0
	}
	hash = hashOf(key)
	mask := uint64(len(s.cells) - 1)
	for cell = hash & mask; s.cells[cell] != 0; cell = (cell + 1) & mask {
		if found := s.cells[cell]; found>>32 == hash {
			if number = int(uint32(found)) - 1; slices.Equal(s.key(number), key) {
				s.recent = number
				return number, cell, hash
			}
		}
	}
	return -1, cell, hash
}

// find returns the key's number, or -1.
func (s *keySet) find(key []rdf.Term) int {
	number, _, _ := s.locate(key)
	return number
}

func (s *keySet) add(key []rdf.Term) (number int, isNew bool) {
	number, cell, hash := s.locate(key)
	if number >= 0 {
		return number, false
	}
	s.terms = append(doubled(s.terms, len(key)), key...)
	s.recent = s.count
	s.count++
	s.cells[cell] = hash<<32 | uint64(s.count)
	if 2*s.count > len(s.cells) {
		s.grow()
	}
	return s.count - 1, true
}

// keep is add for a set that outlives the batch, at the account's expense.
func (s *keySet) keep(key []rdf.Term, a *account) (number int, isNew bool, err error) {
	if number, isNew = s.add(key); isNew {
		err = a.keep(s.key(number), keyOverhead)
	}
	return number, isNew, err
}

func (s *keySet) grow() {
	old := s.cells
	s.cells = make([]uint64, 2*len(old))
	mask := uint64(len(s.cells) - 1)
	for _, entry := range old {
		if entry != 0 {
			cell := entry >> 32 & mask
			for s.cells[cell] != 0 {
				cell = (cell + 1) & mask
			}
			s.cells[cell] = entry
		}
	}
}

// doubled makes room for n more values. append grows a large slice by only a quarter, and so copies it more often.
func doubled[T any](values []T, n int) []T {
	if cap(values)-len(values) >= n {
		return values
	}
	return slices.Grow(values, max(n, len(values)))
}

// index finds, by key, items that are numbered in the order they were added.
type index struct {
	keys keySet
	// firsts and lasts are by key, and nexts by item. Lists end in -1.
	firsts, lasts, nexts []int32
	// touched keeps reads that only fill the cache from being optimised away.
	touched byte
}

func (m *index) reset(width, room int) {
	m.keys.reset(width, room)
	m.firsts, m.lasts, m.nexts = slices.Grow(m.firsts[:0], room), slices.Grow(m.lasts[:0], room), slices.Grow(m.nexts[:0], room)
}

func (m *index) add(key []rdf.Term) {
	item := int32(len(m.nexts))
	m.nexts = append(m.nexts, -1)
	if number, isNew := m.keys.add(key); isNew {
		m.firsts, m.lasts = append(m.firsts, item), append(m.lasts, item)
	} else {
		m.nexts[m.lasts[number]], m.lasts[number] = item, item
	}
}

// first returns the first item with the key, or -1.
func (m *index) first(key []rdf.Term) int32 {
	if number := m.keys.find(key); number >= 0 {
		return m.firsts[number]
	}
	return -1
}

// probeRows is how many keys firstOfEach takes.
const probeRows = 64

// firstOfEach is first for keys that lie end to end, one for each of items. A probe waits on
// memory four times. In stages, the processor can wait for many probes at once.
func (m *index) firstOfEach(keys []rdf.Term, items []int32) {
	s := &m.keys
	key := func(i int) []rdf.Term { return keys[i*s.width : (i+1)*s.width] }
	var hashes [probeRows]uint64
	for i := range items {
		hashes[i] = hashOf(key(i))
	}
	mask := uint64(len(s.cells) - 1)
	for i := range items {
		cell := hashes[i] & mask
		for s.cells[cell] != 0 && s.cells[cell]>>32 != hashes[i] {
			cell = (cell + 1) & mask
		}
		items[i] = int32(s.cells[cell]) - 1
	}
	for _, number := range items {
		if number < 0 || s.width == 0 {
			continue
		}
		if term := s.terms[int(number)*s.width]; term != "" {
			m.touched += term[0] + term[len(term)-1] + byte(m.firsts[number])
		}
	}
	for i, number := range items {
		switch {
		case number < 0:
		case slices.Equal(s.key(int(number)), key(i)):
			items[i] = m.firsts[number]
		default:
			items[i] = m.first(key(i))
		}
	}
}

// table holds the right side of a hash join: tuples in which any term may be unbound.
type table struct {
	account
	width, count int
	terms        []rdf.Term
	// holes marks the columns, of the first 64, that some tuple leaves unbound.
	holes uint64
	// indexes are built as probes need them, one for each set of columns.
	indexes []tableIndex
	key     []rdf.Term
}

type tableIndex struct {
	columns uint64
	*index
}

func (x *Execution) newTable(width int) *table { return &table{account: x.newAccount(), width: width} }

func (t *table) tuple(i int32) []rdf.Term { return t.terms[int(i)*t.width : (int(i)+1)*t.width] }

// add appends a tuple without counting it. No probe may have been made yet.
func (t *table) add(tuple []rdf.Term) {
	t.terms = append(doubled(t.terms, len(tuple)), tuple...)
	t.holes |= ^boundColumns(tuple)
	t.count++
}

// store is add with a copy of the text, counted against the budget.
func (t *table) store(tuple []rdf.Term) error {
	t.add(tuple)
	return t.keep(t.tuple(int32(t.count-1)), 1)
}

func boundColumns(tuple []rdf.Term) (columns uint64) {
	for i, term := range tuple[:min(len(tuple), 64)] {
		if term != "" {
			columns |= 1 << i
		}
	}
	return columns
}

func appendColumns(dst, tuple []rdf.Term, columns uint64) []rdf.Term {
	for ; columns != 0; columns &= columns - 1 {
		dst = append(dst, tuple[bits.TrailingZeros64(columns)])
	}
	return dst
}

// candidates returns a list, through nexts, of tuples that includes all those that agree with the probe.
func (t *table) candidates(probe []rdf.Term) (first int32, nexts []int32, err error) {
	columns := boundColumns(probe) &^ t.holes
	m, err := t.indexOn(columns)
	if err != nil {
		return -1, nil, err
	}
	t.key = appendColumns(t.key[:0], probe, columns)
	return m.first(t.key), m.nexts, nil
}

func (t *table) indexOn(columns uint64) (*index, error) {
	at := slices.IndexFunc(t.indexes, func(known tableIndex) bool { return known.columns == columns })
	if at < 0 {
		width := bits.OnesCount64(columns)
		if err := t.take(t.count * (keyOverhead + width*termBytes)); err != nil {
			return nil, err
		}
		built := tableIndex{columns, new(index)}
		built.reset(width, t.count)
		for i := range int32(t.count) {
			t.key = appendColumns(t.key[:0], t.tuple(i), columns)
			built.add(t.key)
		}
		at, t.indexes = len(t.indexes), append(t.indexes, built)
	}
	return t.indexes[at].index, nil
}

// join adds the row, joined with each tuple that agrees with the probe. slots says where each column goes.
func (t *table) join(out *buffer, row Row, probe []rdf.Term, slots []int) error {
	i, nexts, err := t.candidates(probe)
	for ; i >= 0 && err == nil; i = nexts[i] {
		err = out.join(row, slots, t.tuple(i))
	}
	return err
}

// joinAll joins each row, probing with its own terms in the slots.
func (t *table) joinAll(out *buffer, rows []Row, slots []int) error {
	probe := make([]rdf.Term, 0, len(slots))
	var keys []rdf.Term
	var items [probeRows]int32
	for len(rows) > 0 {
		// Rows that bind the same columns are probed together.
		columns, n := boundColumns(pick(probe, rows[0], slots))&^t.holes, 0
		for keys = keys[:0]; n < min(len(rows), probeRows); n++ {
			terms := pick(probe, rows[n], slots)
			if boundColumns(terms)&^t.holes != columns {
				break
			}
			keys = appendColumns(keys, terms, columns)
		}
		m, err := t.indexOn(columns)
		if err != nil {
			return err
		}
		m.firstOfEach(keys, items[:n])
		for at, i := range items[:n] {
			for ; i >= 0; i = m.nexts[i] {
				if err := out.join(rows[at], slots, t.tuple(i)); err != nil {
					return err
				}
			}
		}
		rows = rows[n:]
	}
	return nil
}

// tripleSet remembers triples by 128 bits of hash, which is a fraction of their
// text. The seeds are secret, so a collision is as unlikely as guessing a key.
type tripleSet struct {
	account
	seen map[[2]uint64]struct{}
}

var secondSeed = maphash.MakeSeed()

// keepNew appends to dst the quads whose triples have not been seen.
func (s *tripleSet) keepNew(dst, quads []rdf.Quad) ([]rdf.Quad, error) {
	const entryBytes = 32
	if s.seen == nil {
		s.seen = map[[2]uint64]struct{}{}
	}
	before := len(s.seen)
	for _, q := range quads {
		triple, known := [3]rdf.Term{q.S, q.P, q.O}, len(s.seen)
		s.seen[[2]uint64{maphash.Comparable(hashSeed, triple), maphash.Comparable(secondSeed, triple)}] = struct{}{}
		if len(s.seen) > known {
			dst = append(dst, q)
		}
	}
	return dst, s.take((len(s.seen) - before) * entryBytes)
}
