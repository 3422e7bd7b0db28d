package eval

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// A row's weight is how many equal rows it stands for. Its slot is empty for 1, and otherwise holds a tag or eight bytes.

func weightTerm(n int64) rdf.Term {
	if n < maxBatchSize {
		return tagOf(int(n))
	}
	return rdf.Term(binary.BigEndian.AppendUint64(nil, uint64(n)))
}

func weightOf(term rdf.Term) int64 {
	if term == "" {
		return 1
	}
	var n int64
	for i := range len(term) {
		n = n<<8 | int64(term[i])
	}
	return n
}

// joinTimes is join for terms that have come so many times. It multiplies the row's weight, if the buffer keeps one.
func (b *buffer) joinTimes(row Row, slots []plan.Slot, terms []rdf.Term, times int64) error {
	if b.weight != plan.NoSlot && (times > 1 || b.folds) {
		high, weight := bits.Mul64(uint64(weightOf(row[b.weight])), uint64(times))
		if high > 0 || weight > math.MaxInt64 {
			return expr.ErrCountLimit
		}
		times = int64(weight)
	} else {
		times = 1
	}
	if b.folded > 0 && bind(b.rows[b.foldedAt], slots, terms) {
		b.folded += times
		if b.folded < 0 {
			return expr.ErrCountLimit
		}
		return b.x.tick()
	}
	joined := b.draft(row)
	if !bind(joined, slots, terms) {
		return b.x.tick()
	}
	if b.folds {
		b.endFold()
		b.foldedAt, b.folded = b.count, times
	} else if times > 1 {
		joined[b.weight] = weightTerm(times)
	}
	return b.commit()
}

// endFold gives its weight to the row that others have been folded into.
func (b *buffer) endFold() {
	if b.folded > 1 && b.weight != plan.NoSlot {
		b.rows[b.foldedAt][b.weight] = weightTerm(b.folded)
	}
	b.folded = 0
}
