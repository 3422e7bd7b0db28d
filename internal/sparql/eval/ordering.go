package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/cores"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
)

// sortGrain is the fewest terms that are worth sorting on another core.
const sortGrain = 2048

// ordering is the order of expr.CompareKeys on some columns.
type ordering struct {
	x          *Execution
	keys       []int
	descending []bool
}

// loadKeys sets the first keys to those of a row. It parses only the terms that they do not hold already.
func (o ordering) loadKeys(keys []expr.Key, b column.Batch, row int) {
	for i := range keys {
		if term := b.Columns[o.keys[i]].Term(row); term != keys[i].Term() {
			keys[i] = expr.KeyOf(term)
		}
	}
}

// rank returns the numbers of the rows in order. Ties keep the order they came in.
//
// Terms are compared only to rank each key's dictionary. The rows are then sorted by those
// ranks, from the least significant on: first by the spellings of equal values, then by values.
func (o ordering) rank(b column.Batch) ([]int32, error) {
	rows := upTo[int32](b.Rows)
	if b.Rows < 2 {
		return rows, nil
	}
	var bySpelling, byValue []func()
	for i, key := range slices.Backward(o.keys) {
		c := b.Columns[key]
		if c.Absent() {
			continue
		}
		values, spellings, err := o.rankTerms(c.Dictionary)
		if err != nil {
			return nil, err
		}
		sortBy := func(r ranks) func() {
			if o.descending[i] {
				r.reverse()
			}
			return func() { rows, _ = sortByRank(rows, r.count, func(row int32) int32 { return r.byID[c.IDs[row]] }) }
		}
		byValue = append(byValue, sortBy(values))
		if spellings.count > values.count {
			bySpelling = append(bySpelling, sortBy(spellings))
		}
	}
	for _, pass := range append(bySpelling, byValue...) {
		if err := o.x.ctx.Err(); err != nil {
			return nil, err
		}
		pass()
	}
	return rows, nil
}

// ranks gives each ID a number below count.
type ranks struct {
	byID  []int32
	count int
}

func (r ranks) reverse() {
	for id, rank := range r.byID {
		r.byID[id] = int32(r.count) - 1 - rank
	}
}

// rankTerms ranks a dictionary twice: with equal values tied, and with only equal terms tied.
func (o ordering) rankTerms(d *column.Dictionary) (values, spellings ranks, err error) {
	keys := make([]expr.Key, d.Len())
	sorted, err := o.sortTerms(d, keys)
	if err != nil {
		return values, spellings, err
	}
	values.byID, spellings.byID = make([]int32, len(keys)), make([]int32, len(keys))
	for i, id := range sorted {
		if i == 0 || keys[id].Term() != keys[sorted[i-1]].Term() {
			spellings.count++
			if i == 0 || keys[id].CompareValue(&keys[sorted[i-1]]) != 0 {
				values.count++
			}
		}
		values.byID[id], spellings.byID[id] = int32(values.count-1), int32(spellings.count-1)
	}
	return values, spellings, nil
}

// sortTerms fills in the key of each ID, and returns the IDs in order. Each core sorts a part, and the parts are merged in pairs.
func (o ordering) sortTerms(d *column.Dictionary, keys []expr.Key) ([]int32, error) {
	n, ctx := len(keys), o.x.ctx
	// newComparison is for one core. Once the context has ended it finds all terms equal, so the sort is soon over.
	newComparison := func() func(a, b int32) int {
		calls, ended := 0, false
		return func(a, b int32) int {
			calls++
			ended = ended || calls%256 == 0 && ctx.Err() != nil
			if ended {
				return 0
			}
			return keys[a].Compare(keys[b])
		}
	}
	ids, workers := upTo[int32](n), cores.Workers(n, o.x.scaled(sortGrain))
	if workers > 1 {
		o.x.took(PathParallelSort, nil)
	}
	part := (n + workers - 1) / workers
	cores.Split(n, part, workers, func(_, from, to int) {
		for id := from; id < to && (id%256 != 255 || ctx.Err() == nil); id++ {
			keys[id] = expr.KeyOf(d.Term(column.ID(id)))
		}
		slices.SortFunc(ids[from:to], newComparison())
	})
	for ; part < n; part *= 2 {
		merged := make([]int32, n)
		cores.Split(n, 2*part, workers, func(_, from, to int) {
			middle := min(from+part, to)
			mergeSorted(merged[from:to], ids[from:middle], ids[middle:to], newComparison())
		})
		ids = merged
	}
	return ids, ctx.Err()
}

func mergeSorted(dst, a, b []int32, compare func(a, b int32) int) {
	for i := range dst {
		if len(b) == 0 || len(a) > 0 && compare(a[0], b[0]) <= 0 {
			dst[i], a = a[0], a[1:]
		} else {
			dst[i], b = b[0], b[1:]
		}
	}
}
