package eval

import (
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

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
	open    []plan.Slot
	// times, unless nil, says how often each tuple came.
	times []int64
}

type tableIndex struct {
	columns uint64
	*index
}

func (x *Execution) newTable(width int) *table { return &table{account: x.newAccount(), width: width} }

func (t *table) tuple(i int32) []rdf.Term { return t.terms[int(i)*t.width : (int(i)+1)*t.width] }

// add appends a tuple without counting it. No probe may have been made yet.
func (t *table) add(tuple []rdf.Term) {
	t.terms = append(spareTerms.Grow(t.terms, len(tuple)), tuple...)
	t.holes |= ^boundColumns(tuple)
	t.count++
}

// newTally returns a table for tally, with room for so many tuples.
func (x *Execution) newTally(width, room int) *table {
	t, m := x.newTable(width), new(index)
	m.reset(width, room)
	t.indexes, t.times = []tableIndex{{1<<width - 1, m}}, spareCounts.Take(room)[:0]
	return t
}

// tally adds n tuples, with every column bound, to a table that holds each once. It builds their index as it goes.
// Unless times is nil, it says how many each of them stands for.
func (t *table) tally(n int, times []int64, appendTuple func(terms []rdf.Term, i int) []rdf.Term) {
	m := t.indexes[0].index
	m.keys.addEach(n, appendTuple, func(number int, isNew bool) {
		if isNew {
			m.link(number, true)
			t.times = append(t.times, 0)
		}
		if times == nil {
			t.times[number]++
		} else {
			t.times[number], times = t.times[number]+times[0], times[1:]
		}
	})
	t.terms, t.count = m.keys.terms, m.keys.count
}

func (t *table) recycle() {
	// A tally's terms are those of its first index.
	if t.times == nil {
		spareTerms.Give(t.terms)
	}
	spareCounts.Give(t.times)
	for _, m := range t.indexes {
		m.recycle()
	}
	*t = table{}
}

func (t *table) timesOf(i int32) int64 {
	if t.times == nil {
		return 1
	}
	return t.times[i]
}

// store is add with a copy of the text, counted against the budget.
func (t *table) store(tuple []rdf.Term) error {
	t.add(tuple)
	return t.keep(t.tuple(int32(t.count-1)), 1)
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
		built.addEach(t.count, func(keys []rdf.Term, i int) []rdf.Term { return appendColumns(keys, t.tuple(int32(i)), columns) })
		at, t.indexes = len(t.indexes), append(t.indexes, built)
	}
	return t.indexes[at].index, nil
}

// join adds the row, joined with each tuple that agrees with the probe. slots says where each column goes.
func (t *table) join(out *buffer, row Row, probe []rdf.Term, slots []plan.Slot) error {
	i, nexts, err := t.candidates(probe)
	for ; i >= 0 && err == nil; i = nexts[i] {
		err = out.join(row, slots, t.tuple(i))
	}
	return err
}

// joinAll joins each row, probing with its own terms in the slots.
func (t *table) joinAll(out *buffer, rows []Row, slots []plan.Slot) error {
	var items [probeRows]int32
	for len(rows) > 0 {
		// Rows that bind the same columns are probed together.
		columns := boundSlots(rows[0], slots) &^ t.holes
		m, err := t.indexOn(columns)
		if err != nil {
			return err
		}
		n := 0
		for t.key = t.key[:0]; n < min(len(rows), probeRows) && boundSlots(rows[n], slots)&^t.holes == columns; n++ {
			t.key = appendMarked(t.key, rows[n], slots, columns)
		}
		m.firstOfEach(t.key, items[:n])
		t.open = appendOpen(t.open[:0], slots, columns)
		for at, i := range items[:n] {
			for ; i >= 0; i = m.nexts[i] {
				if err := out.joinTimes(rows[at], t.open, t.tuple(i), t.timesOf(i)); err != nil {
					return err
				}
			}
		}
		rows = rows[n:]
	}
	return nil
}
