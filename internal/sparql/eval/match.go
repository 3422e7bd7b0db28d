package eval

import (
	"errors"
	"math/bits"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file joins a scan's quads with its rows: through the index of a batch, or through a table of the quads.

const (
	// tableTermBytes is about what a term takes in a table, with its text but without an index.
	tableTermBytes = 56
	// spillFactor is about how many times more a table costs if it is spilled, with the rows that probe it.
	spillFactor = 3
	// patienceFactor is how many quads are read for a table, for each that it is to save, before it is given up.
	patienceFactor = 4
)

// match joins the feed's quads with the batch. oneKey says that every quad matches every row's key.
func (s *scan) match(read feed, rows keyedRows, oneKey bool) error {
	j := joiner{out: s.out, left: rows.batch, slots: openSlots(s.slots, rows.bound)}
	if s.step.Respells && rows.bound&objectBound != 0 {
		j.left, j.slots[source.Object] = j.left.With(s.step.O.Slot, column.Column{}), s.step.O.Slot
	}
	// pair joins each right row with the rows that have the key with its number.
	pair := func(right column.Batch, numbers []int32) error {
		j.right = right
		for match, number := range numbers {
			for _, row := range rows.rowsOf(number) {
				if err := j.add(row, int32(match)); err != nil {
					return err
				}
			}
		}
		return j.flush()
	}
	// If the quads add nothing that is read, a row is passed on once: at its first match, or when all have been counted.
	var matches []int64
	if s.step.Collapse && rows.bound == s.shape.positions {
		matches = make([]int64, rows.keys.Len())
	}
	err := read(func(quads column.Batch) error {
		if rows.bound == 0 {
			s.spent += float64(quads.Rows)
		}
		var numbers []int32
		if oneKey {
			numbers = make([]int32, quads.Rows)
		} else {
			numbers = rows.keys.Find(markedColumns(quads, rows.bound))
		}
		switch {
		case matches != nil && s.shape.counts:
			return addWeights(matches, numbers, quads)
		case matches != nil:
			dropLaterMatches(numbers, matches)
		}
		return pair(quads, numbers)
	})
	if err != nil || matches == nil || !s.shape.counts {
		return err
	}
	numbers := upTo[int32](len(matches))
	for number, n := range matches {
		if n == 0 {
			numbers[number] = -1
		}
	}
	return pair(column.Batch{Rows: len(matches), Weights: matches}, numbers)
}

// dropLaterMatches counts the matches of each key, and replaces the numbers of all but the first by -1.
func dropLaterMatches(numbers []int32, matches []int64) {
	for i, number := range numbers {
		if number < 0 {
			continue
		}
		matches[number]++
		if matches[number] > 1 {
			numbers[i] = -1
		}
	}
}

var errNotWorthIt = errors.New("the table is not worth building")

// maySpill reports whether the pattern may go to files. That holds back all the rows, and reads it all again for each input.
func (s *scan) maySpill() bool {
	return s.x.config.Scratch != nil && !s.repeated && !s.pipeline.limited
}

// buildTable reads the whole pattern, unless it proves much larger than the cost that it is to save, or than there is room for.
func (s *scan) buildTable(bound uint64, saving float64) error {
	size := s.step.Size
	bytes := float64(size.Quads) * float64(bits.OnesCount64(s.shape.positions)*tableTermBytes+bits.OnesCount64(bound)*indexBytes)
	if s.noTable || bytes > float64(s.x.spareBytes()) && (!s.maySpill() || saving < spillFactor*plan.TableCost(size)) {
		return nil
	}
	read, err := s.readTable(bound, patienceFactor*saving)
	if err == nil && s.hash == nil {
		s.step.Size.Quads = 2 * read
	}
	return err
}

// readTable sets s.hash, unless the pattern has more than so many quads or there is no room. It returns how many it has read.
func (s *scan) readTable(bound uint64, most float64) (read int64, err error) {
	h := &hashJoin{x: s.x, cost: s.cost, out: s.out, slots: marked(s.slots, s.shape.positions)}
	if s.step.Collapse && bound == s.shape.positions {
		s.x.took(PathTally, nil)
		h.table = s.x.newTally(len(h.slots), s.shape.counts)
	} else {
		h.table = s.x.newTable(bits.OnesCount64(bound))
	}
	err = s.readWhole(s.request())(func(quads column.Batch) error {
		read += int64(quads.Rows)
		if float64(read) > most {
			return errNotWorthIt
		}
		quads = markedColumns(quads, s.shape.positions)
		if s.maySpill() {
			return h.build(quads)
		}
		if err := h.table.add(quads); err != nil {
			return err
		}
		s.noTable = s.x.outgrowsMemory(&h.table.held, h.table.bytes())
		if s.noTable {
			return errNotWorthIt
		}
		return h.table.settle()
	})
	if err == nil {
		s.x.took(PathTable, s.cost)
		s.hash = h
		return read, nil
	}
	h.release()
	if errors.Is(err, errNotWorthIt) {
		s.x.took(PathTableGivenUp, s.cost)
		return read, nil
	}
	return read, err
}
