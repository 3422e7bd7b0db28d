package eval

import "github.com/triplemesh/triplemesh/internal/sparql/column"

// indexBytes is about what an index takes for each term of a key.
const indexBytes = 64

// index finds the rows of a batch by their keys.
type index struct {
	keys *column.KeySet
	// The rows with key number k are rows[starts[k]:starts[k+1]], in their order. Both are nil if row k is the only one with key k.
	starts, rows []int32
	only         [1]int32
}

// newIndex takes the key of each row. It does not copy their terms.
func (x *Execution) newIndex(keys column.Batch) (*index, error) {
	m := &index{keys: column.NewJoinKeySet(len(keys.Columns), true)}
	numbers := m.keys.Add(keys.Slice(0, min(keys.Rows, maxBatchSize)))
	for len(numbers) < keys.Rows {
		if err := x.ctx.Err(); err != nil {
			return nil, err
		}
		numbers = append(numbers, m.keys.Add(keys.Slice(len(numbers), min(keys.Rows, len(numbers)+maxBatchSize)))...)
	}
	if m.keys.Len() < keys.Rows {
		m.rows, m.starts = sortByRank(upTo[int32](keys.Rows), m.keys.Len(), func(row int32) int32 { return numbers[row] })
	}
	return m, nil
}

// rowsOf returns the rows with a key, or none for -1. The slice is valid until the next call.
func (m *index) rowsOf(number int32) []int32 {
	switch {
	case number < 0:
		return nil
	case m.starts == nil:
		m.only[0] = number
		return m.only[:]
	}
	return m.rows[m.starts[number]:m.starts[number+1]]
}

func (m *index) bytes() int64 { return m.keys.Bytes() + 4*int64(len(m.starts)+len(m.rows)) }

// sortByRank is a stable counting sort, for ranks from 0 up to a number. It also returns where each rank starts, and the last ends.
func sortByRank(rows []int32, ranks int, rankOf func(row int32) int32) (sorted, starts []int32) {
	sorted, starts = make([]int32, len(rows)), make([]int32, ranks+2)
	for _, row := range rows {
		starts[rankOf(row)+2]++
	}
	for rank := 2; rank < len(starts); rank++ {
		starts[rank] += starts[rank-1]
	}
	for _, row := range rows {
		next := &starts[rankOf(row)+1]
		sorted[*next] = row
		*next++
	}
	return sorted, starts[:ranks+1]
}
