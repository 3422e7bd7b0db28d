package reading

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxReordered bounds what a read that is forced onto the CAN sorts in memory.
const maxReordered = 4 << 20

// subjectOrder gives the CAN's answer the order that the hashed index has by itself.
type subjectOrder struct {
	unordered source.Cursor
	arms      []source.Arm
	limit     int64
}

func (c *subjectOrder) Next(ctx context.Context) ([]rdf.Quad, error) {
	var all []rdf.Quad
	for {
		quads, err := c.unordered.Next(ctx)
		if err != nil {
			return nil, err
		}
		if len(quads) == 0 {
			break
		}
		for _, q := range quads {
			if c.arms == nil || slices.ContainsFunc(c.arms, func(a source.Arm) bool { return source.Triple{P: a.P, O: a.O}.Matches(q) }) {
				all = append(all, q)
			}
		}
		if len(all) > maxReordered {
			return nil, fault.Mark(memory.ErrExhausted, errors.New("the answer is too large to sort when forced onto the CAN; let the node choose the index"))
		}
	}
	slices.SortStableFunc(all, func(a, b rdf.Quad) int { return cmp.Compare(a.S, b.S) })
	if c.limit > 0 {
		all = all[:min(int64(len(all)), c.limit)]
	}
	return all, nil
}
