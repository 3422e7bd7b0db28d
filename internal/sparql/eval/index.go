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
	staged []rdf.Term
	// touched keeps reads that only fill the cache from being optimised away.
	touched byte
}

// reset empties the set, and makes room for so many keys of a width.
func (s *keySet) reset(width, room int) {
	s.width, s.count, s.terms = width, 0, spareTerms.Grow(s.terms[:0], width*room)
	s.cells = spareCells.Zeros(s.cells, 2<<bits.Len(uint(room)))
}

// recycle leaves the set unusable until it is reset.
func (s *keySet) recycle() {
	spareTerms.Give(s.terms)
	spareCells.Give(s.cells)
	*s = keySet{}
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
	number, cell = s.search(key, hash)
	return number, cell, hash
}

// search is locate for a key whose hash is known.
func (s *keySet) search(key []rdf.Term, hash uint64) (number int, cell uint64) {
	mask := uint64(len(s.cells) - 1)
	for cell = hash & mask; s.cells[cell] != 0; cell = (cell + 1) & mask {
		if found := s.cells[cell]; found>>32 == hash {
			number = int(uint32(found)) - 1
			if slices.Equal(s.key(number), key) {
				s.recent = number
				return number, cell
			}
		}
	}
	return -1, cell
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
	return s.insert(key, cell, hash), true
}

func (s *keySet) insert(key []rdf.Term, cell, hash uint64) (number int) {
	s.terms = append(spareTerms.Grow(s.terms, len(key)), key...)
	s.recent = s.count
	s.count++
	s.cells[cell] = hash<<32 | uint64(s.count)
	if 2*s.count > len(s.cells) {
		s.grow()
	}
	return s.count - 1
}

// addEach adds n keys, which appendKey spells, and tells added of each in turn. Like
// firstOfEach it works in stages, so that the processor can wait for many cells at once.
func (s *keySet) addEach(n int, appendKey func(keys []rdf.Term, i int) []rdf.Term, added func(number int, isNew bool)) {
	var hashes [probeRows]uint64
	for done := 0; done < n; done += probeRows {
		some := hashes[:min(n-done, probeRows)]
		s.staged = s.staged[:0]
		for i := range some {
			s.staged = appendKey(s.staged, done+i)
		}
		s.hashEach(s.staged, some)
		for _, hash := range some {
			s.touched += byte(s.cells[hash&uint64(len(s.cells)-1)])
		}
		for i, hash := range some {
			key := s.staged[i*s.width : (i+1)*s.width]
			number, cell := s.search(key, hash)
			if number < 0 {
				added(s.insert(key, cell, hash), true)
			} else {
				added(number, false)
			}
		}
	}
}

// hashEach hashes keys that lie end to end, one for each of hashes.
func (s *keySet) hashEach(keys []rdf.Term, hashes []uint64) {
	// Their texts are fetched together first.
	for _, term := range keys {
		if term != "" {
			s.touched += term[0] + term[len(term)-1]
		}
	}
	for i := range hashes {
		hashes[i] = hashOf(keys[i*s.width : (i+1)*s.width])
	}
}

// keep is add for a set that outlives the batch, at the account's expense.
func (s *keySet) keep(key []rdf.Term, a *account) (number int, isNew bool, err error) {
	number, isNew = s.add(key)
	if isNew {
		err = a.keep(s.key(number), keyOverhead)
	}
	return number, isNew, err
}

func (s *keySet) grow() {
	old := s.cells
	s.cells = spareCells.Take(2 * len(old))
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
	spareCells.Give(old)
}

// index finds, by key, items that are numbered in the order they were added.
type index struct {
	keys keySet
	// firsts and lasts are by key, and nexts by item. Lists end in -1.
	firsts, lasts, nexts []int32
}

func (m *index) reset(width, room int) {
	m.keys.reset(width, room)
	m.firsts, m.lasts, m.nexts = spareItems.Grow(m.firsts[:0], room), spareItems.Grow(m.lasts[:0], room), spareItems.Grow(m.nexts[:0], room)
}

func (m *index) recycle() {
	m.keys.recycle()
	for _, items := range [][]int32{m.firsts, m.lasts, m.nexts} {
		spareItems.Give(items)
	}
	*m = index{}
}

// addEach adds n items, whose keys appendKey spells.
func (m *index) addEach(n int, appendKey func(keys []rdf.Term, i int) []rdf.Term) {
	m.keys.addEach(n, appendKey, m.link)
}

func (m *index) link(number int, isNew bool) {
	item := int32(len(m.nexts))
	m.nexts = append(m.nexts, -1)
	if isNew {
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
	s.hashEach(keys, hashes[:len(items)])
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
			s.touched += term[0] + term[len(term)-1] + byte(m.firsts[number])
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
