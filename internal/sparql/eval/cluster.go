package eval

import (
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	// maxClusterBytes bounds the rows that a cluster holds. It never takes more than a quarter of what the request has to spare.
	maxClusterBytes = 64 << 20
	// clusterRowBytes is what sorting takes for each of them.
	clusterRowBytes = 16
)

// cluster holds rows back, and passes them on in the order in which the source keeps their subjects. Rows that do
// not fit go to a file for each stretch of that order, so that the source is still gone through about once.
type cluster struct {
	pipeline *pipeline
	step     *plan.Cluster
	out      *outlet
	runner   source.FragmentRunner
	rows     column.Collector
	held     memory.Holding
	// files is nil unless the rows have not fitted.
	files *partitions
}

func (p *pipeline) newCluster(step *plan.Cluster, next operator) *cluster {
	c := &cluster{pipeline: p, step: step, runner: source.FragmentsOf(p.x.config.Source), out: p.newOutlet(next), held: p.x.newBuffer()}
	p.onReset(c.reset)
	return c
}

func (c *cluster) reset() {
	c.dropRows()
	c.files.close()
	c.files = nil
}

func (c *cluster) dropRows() {
	c.rows = column.Collector{}
	c.held.Release()
}

func (c *cluster) push(b column.Batch, last bool) error {
	x := c.pipeline.x
	switch {
	case c.files != nil:
		return c.spill(b, last)
	case c.rows.Rows() == 0 && (last && b.Rows <= c.out.fullSize || x.hasSorted || c.pipeline.limited):
		return c.out.push(b, last)
	}
	isFull, err := c.hold(b)
	if err != nil || !isFull && !last {
		return err
	}
	rows := c.rows.Batch()
	order, areScattered := c.order(rows, 0)
	if last || !areScattered || x.config.Scratch == nil {
		return c.passOn(rows, order, last)
	}
	x.took(PathSpilledCluster, x.costOf(c.step))
	defer c.dropRows()
	c.files = x.newPartitions(0)
	return c.spill(rows, false)
}

func (c *cluster) hold(b column.Batch) (isFull bool, err error) {
	x := c.pipeline.x
	c.rows.Add(b)
	bytes := c.rows.Bytes() + int64(c.rows.Rows())*clusterRowBytes
	isFull = c.rows.Rows() >= x.scaled(plan.ClusterRows) || bytes >= min(maxClusterBytes, x.spareBytes()/4) || x.config.Account.IsCrowded()
	return isFull, c.held.Resize(x.ctx, bytes)
}

func (c *cluster) passOn(rows column.Batch, order []int32, last bool) error {
	defer c.dropRows()
	c.pipeline.x.took(PathCluster, nil)
	for len(order) > c.out.fullSize {
		if err := c.out.send(rows.Take(order[:c.out.fullSize])); err != nil {
			return err
		}
		order = order[c.out.fullSize:]
	}
	return c.out.push(rows.Take(order), last)
}

func (c *cluster) spill(b column.Batch, last bool) error {
	err := c.files.writeBy(b, func(row int32) int32 { return int32(c.place(b, int(row)) >> (32 - partitionBits)) })
	if err != nil || !last {
		return err
	}
	defer c.reset()
	if err := c.files.drain(c.passFileOn); err != nil {
		return err
	}
	return c.out.end(true)
}

func (c *cluster) passFileOn(part *batchFile) error {
	left := part.rows
	return part.each(func(b column.Batch) error {
		left -= int64(b.Rows)
		if isFull, err := c.hold(b); err != nil || !isFull && left > 0 {
			return err
		}
		rows := c.rows.Batch()
		order, _ := c.order(rows, partitionBits)
		return c.passOn(rows, order, false)
	})
}

func (c *cluster) place(rows column.Batch, row int) uint32 {
	return c.runner.Place(rows.Columns[c.step.Subject].Term(row))
}

// order sorts by as many bits of the places, after some that they share, as leave a few rows with each value.
// The rows are scattered if they have most of those values.
func (c *cluster) order(rows column.Batch, shared int) (order []int32, areScattered bool) {
	kept, ranks := bits.Len(uint(rows.Rows/8)), make([]int32, rows.Rows)
	for row := range ranks {
		ranks[row] = int32(c.place(rows, row) << shared >> (32 - kept))
	}
	order, starts := sortByRank(upTo[int32](rows.Rows), 1<<kept, func(row int32) int32 { return ranks[row] })
	return order, 2*(len(slices.Compact(starts))-1) > 1<<kept
}
