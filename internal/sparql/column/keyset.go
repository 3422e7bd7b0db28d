package column

import (
	"math/bits"
	"math/rand/v2"
)

// KeySet numbers the distinct rows of some columns, from 0 in the order that they come.
// To be unbound is a value like any other.
//
// Each column is interned. The first column's ID leads to a number, that number and the second
// column's ID to another, and so on, so a key of any width is compared as one integer.
type KeySet struct {
	count   int
	columns []keyColumn
	// firsts holds a number plus one for each ID of the first column, or 0.
	firsts     []int32
	firstCount int32
}

type keyColumn struct {
	Interner
	// ids holds each key's term.
	ids []ID
	// pairs is unused in the first column.
	pairs pairSet
}

// NewKeySet returns an empty set of keys with so many columns. borrows is as for an Interner.
func NewKeySet(width int, borrows bool) *KeySet {
	s := &KeySet{columns: make([]keyColumn, width)}
	for i := range s.columns {
		s.columns[i].Borrows = borrows
	}
	return s
}

// NewJoinKeySet is NewKeySet for the keys of a join, to which the case of a language tag makes no difference.
func NewJoinKeySet(width int, borrows bool) *KeySet {
	s := NewKeySet(width, borrows)
	for i := range s.columns {
		s.columns[i].IgnoresTagCase = true
	}
	return s
}

// Len returns the number of keys.
func (s *KeySet) Len() int { return s.count }

// Keys returns a row for each key so far, in the order of their numbers.
func (s *KeySet) Keys() Batch {
	keys := Batch{Rows: s.count, Columns: make([]Column, len(s.columns))}
	for i := range s.columns {
		keys.Columns[i] = s.Column(i)
	}
	return keys
}

// Column returns one column of Keys.
func (s *KeySet) Column(i int) Column {
	return Column{s.columns[i].ids[:s.count:s.count], s.columns[i].Dictionary()}
}

// Bytes returns the memory held.
func (s *KeySet) Bytes() int64 {
	bytes := idBytes * int64(cap(s.firsts))
	for i := range s.columns {
		c := &s.columns[i]
		bytes += c.Bytes() + idBytes*int64(cap(c.ids)) + pairCellBytes*int64(len(c.pairs.cells))
	}
	return bytes
}

// Add returns the number of each row's key, which it gives if the key is new. The batch has the set's columns.
func (s *KeySet) Add(b Batch) []int32 {
	numbers := make([]int32, b.Rows)
	if len(s.columns) == 0 || b.Rows == 0 {
		s.count = max(s.count, min(b.Rows, 1))
		return numbers
	}
	interned := make([][]ID, len(s.columns))
	for i := range s.columns {
		interned[i] = s.columns[i].Intern(b.Columns[i], b.Rows)
	}
	s.firsts = append(s.firsts, make([]int32, s.columns[0].Dictionary().Len()-len(s.firsts))...)
	for row, id := range interned[0] {
		if s.firsts[id] == 0 {
			s.firstCount++
			s.firsts[id] = s.firstCount
		}
		numbers[row] = s.firsts[id] - 1
	}
	for i := 1; i < len(s.columns); i++ {
		s.columns[i].pairs.add(numbers, interned[i])
	}
	for i := range s.columns {
		ids := s.columns[i].ids
		for row, number := range numbers {
			if int(number) == len(ids) {
				ids = append(ids, interned[i][row])
			}
		}
		s.columns[i].ids = ids
	}
	s.count = len(s.columns[0].ids)
	return numbers
}

// Find is Add that adds nothing, and gives -1 for a new key.
func (s *KeySet) Find(b Batch) []int32 {
	numbers := make([]int32, b.Rows)
	if s.count == 0 || b.Rows == 0 {
		for row := range numbers {
			numbers[row] = -1
		}
		return numbers
	}
	for i := range s.columns {
		ids := s.columns[i].Find(b.Columns[i], b.Rows)
		if i > 0 {
			s.columns[i].pairs.find(numbers, ids)
			continue
		}
		for row, id := range ids {
			numbers[row] = -1
			if id != Missing {
				numbers[row] = s.firsts[id] - 1
			}
		}
	}
	return numbers
}

// pairSet numbers pairs of a number and an ID, in an open-addressed table that is at most three quarters full.
type pairSet struct {
	count int32
	cells []pairCell
	shift int
}

type pairCell struct {
	left  int32
	right ID
	// successor is the pair's number plus one, and 0 in an empty cell.
	successor int32
}

const pairCellBytes = 12

// pairMixer is secret, like the seed of fingerprints.
var pairMixer = rand.Uint64() | 1

// cellOf returns the pair's cell, or the empty one where it belongs.
func (s *pairSet) cellOf(left int32, right ID) *pairCell {
	high, low := bits.Mul64(uint64(left)<<32|uint64(right), pairMixer)
	for at := int((high ^ low) * 0x9e3779b97f4a7c15 >> s.shift); ; at = (at + 1) & (len(s.cells) - 1) {
		if cell := &s.cells[at]; cell.successor == 0 || cell.left == left && cell.right == right {
			return cell
		}
	}
}

// add replaces each number by that of its pair.
func (s *pairSet) add(numbers []int32, ids []ID) {
	if needed := (int(s.count)+len(ids))*4/3 + 1; needed > len(s.cells) {
		old, size := s.cells, bits.Len(uint(needed))
		s.cells, s.shift = make([]pairCell, 1<<size), 64-size
		for _, cell := range old {
			if cell.successor != 0 {
				*s.cellOf(cell.left, cell.right) = cell
			}
		}
	}
	for row, id := range ids {
		cell := s.cellOf(numbers[row], id)
		if cell.successor == 0 {
			s.count++
			*cell = pairCell{numbers[row], id, s.count}
		}
		numbers[row] = cell.successor - 1
	}
}

// find replaces each number by that of its pair, or by -1.
func (s *pairSet) find(numbers []int32, ids []ID) {
	for row, id := range ids {
		if numbers[row] >= 0 {
			numbers[row] = s.cellOf(numbers[row], id).successor - 1
		}
	}
}
