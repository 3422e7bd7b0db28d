package eval

import (
	"math/bits"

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

// cluster holds rows back, and passes them on in the order in which the source keeps their subjects. It only saves time, so it never spills.
type cluster struct {
	pipeline *pipeline
	step     *plan.Cluster
	out      *outlet
	rows     column.Collector
	held     memory.Holding
}

func (p *pipeline) newCluster(step *plan.Cluster, next operator) *cluster {
	c := &cluster{pipeline: p, step: step, out: p.newOutlet(next), held: p.x.newBuffer()}
	p.onReset(c.reset)
	return c
}

func (c *cluster) reset() {
	c.rows = column.Collector{}
	c.held.Release()
}

func (c *cluster) push(b column.Batch, last bool) error {
	x := c.pipeline.x
	if c.rows.Rows() == 0 && (last && b.Rows <= c.out.fullSize || x.hasSorted || c.pipeline.limited) {
		return c.out.push(b, last)
	}
	c.rows.Add(b)
	bytes := c.rows.Bytes() + int64(c.rows.Rows())*clusterRowBytes
	if err := c.held.Resize(x.ctx, bytes); err != nil {
		return err
	}
	if !last && c.rows.Rows() < plan.ClusterRows && bytes < min(maxClusterBytes, x.spareBytes()/4) && !x.config.Account.IsCrowded() {
		return nil
	}
	defer c.reset()
	x.took(PathCluster, nil)
	rows := c.rows.Batch()
	order := c.order(rows)
	for len(order) > c.out.fullSize {
		if err := c.out.send(rows.Take(order[:c.out.fullSize])); err != nil {
			return err
		}
		order = order[c.out.fullSize:]
	}
	return c.out.push(rows.Take(order), last)
}

// order sorts by as many leading bits of the places as leave a few rows with each value.
func (c *cluster) order(rows column.Batch) []int32 {
	runner, kept := source.FragmentsOf(c.pipeline.x.config.Source), bits.Len(uint(rows.Rows/8))
	ranks := make([]int32, rows.Rows)
	for row := range ranks {
		ranks[row] = int32(runner.Place(rows.Columns[c.step.Subject].Term(row)) >> (32 - kept))
	}
	order, _ := sortByRank(upTo[int32](rows.Rows), 1<<kept, func(row int32) int32 { return ranks[row] })
	return order
}
