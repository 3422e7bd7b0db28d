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
	joined := b.draft(row)
	if !bind(joined, slots, terms) {
		return b.x.tick()
	}
	if times > 1 && b.weight != plan.NoSlot {
		high, weight := bits.Mul64(uint64(weightOf(joined[b.weight])), uint64(times))
		if high > 0 || weight > math.MaxInt64 {
			return expr.ErrCountLimit
		}
		joined[b.weight] = weightTerm(int64(weight))
	}
	return b.commit()
}
