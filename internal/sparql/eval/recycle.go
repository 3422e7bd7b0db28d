package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/spare"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the memory that a run hands on to the next.

var (
	spareTerms  spare.Pool[rdf.Term]
	spareRows   spare.Pool[Row]
	spareCells  spare.Pool[uint64]
	spareItems  spare.Pool[int32]
	spareCounts spare.Pool[int64]
)

// recycler has arrays to give back when the run ends.
type recycler interface{ recycle() }

// recycle ends the use of every row, index and table.
func (x *Execution) recycle() {
	for _, r := range x.recyclers {
		r.recycle()
	}
	x.recyclers = nil
}
