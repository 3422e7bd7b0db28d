package column

import (
	"math"
	"slices"
)

// Memo works something out once for each ID of a dictionary, and remembers it for as long as
// columns of that dictionary follow each other. The zero value is ready to use.
type Memo struct {
	dictionary *Dictionary
	// rows counts those that have come with the dictionary.
	rows int
	// known holds each ID's result plus one, or 0.
	known []uint32
	// asked and answers are those of the call under way.
	asked, answers []uint32
}

const (
	// MaxResult is the largest result that a Memo can hold.
	MaxResult = math.MaxUint32 - 2
	pending   = math.MaxUint32
	// idsPerRow is the most IDs that a dictionary may have, for each row seen, to be worth a table of them all.
	idsPerRow = 16
)

// Map returns a result for each row of a column that is not absent. It calls compute at most
// once, to fill in the results of the IDs that are new to it, Unbound included.
func (m *Memo) Map(c Column, compute func(ids []ID, results []uint32)) []uint32 {
	if c.Dictionary != m.dictionary {
		m.Forget()
		m.dictionary = c.Dictionary
	}
	m.rows += len(c.IDs)
	results := make([]uint32, len(c.IDs))
	if len(c.IDs) == 1 || c.Dictionary.Len() > idsPerRow*m.rows {
		compute(c.IDs, results)
		return results
	}
	m.known = append(m.known, make([]uint32, c.Dictionary.Len()-len(m.known))...)
	known, asked := m.known, slices.Grow(m.asked[:0], min(len(c.IDs), len(m.known)))
	for _, id := range c.IDs {
		if known[id] == 0 {
			known[id], asked = pending, append(asked, id)
		}
	}
	m.asked, m.answers = asked, slices.Grow(m.answers[:0], len(asked))[:len(asked)]
	if len(asked) > 0 {
		compute(asked, m.answers)
	}
	for i, id := range asked {
		known[id] = m.answers[i] + 1
	}
	for row, id := range c.IDs {
		results[row] = known[id] - 1
	}
	return results
}

// Forget drops what has been worked out.
func (m *Memo) Forget() { m.dictionary, m.rows, m.known = nil, 0, m.known[:0] }

// Bytes returns the memory held.
func (m *Memo) Bytes() int64 { return idBytes * int64(cap(m.known)+cap(m.asked)+cap(m.answers)) }
