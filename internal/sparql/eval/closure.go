package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// closure follows a path from all the starts of a batch together, a level at a
// time, and keeps the edges that it finds. It then walks from each start in memory.
type closure struct {
	pipeline *pipeline
	step     *plan.Closure
	out      *outlet
	// findEdges and findNodes run the plan's Edge and Nodes on seeds.
	findEdges, findNodes *pipeline
	graph                *pathGraph
	// unproved, if positive, is how many nodes findNodes has yet to confirm.
	unproved int
}

func (p *pipeline) newClosure(step *plan.Closure, next operator) (operator, error) {
	c := &closure{pipeline: p, step: step, out: p.newOutlet(next), graph: p.x.newPathGraph(step.Graph != plan.NoSlot)}
	p.x.atEnd(func() { c.graph.held.Release() })
	var err error
	c.findEdges, err = p.x.newPipeline(step.Edge, plan.NoSlot, true, c.addEdges)
	if err != nil {
		return nil, err
	}
	c.findNodes, err = p.x.newPipeline(step.Nodes, plan.NoSlot, true, c.addNodes)
	return p.gather(c), err
}

func (c *closure) push(b column.Batch, last bool) error {
	if x := c.pipeline.x; x.spareBytes() < 0 {
		c.graph.held.Release()
		c.graph = x.newPathGraph(c.graph.spansGraphs)
	}
	for bound, rows := range byBinding(b, []plan.Slot{c.step.Start.Slot}) {
		join := c.fromStarts
		if bound == 0 && c.step.Start.Slot != plan.NoSlot {
			join = c.fromEverywhere
		}
		if err := c.pipeline.x.nested(last, func() error { return join(rows) }); err != nil {
			return err
		}
	}
	return c.out.end(last)
}

// namesIn returns the names of the nodes that rows have at one end of the path.
func (c *closure) namesIn(rows column.Batch, end plan.Node) column.Batch {
	return c.graph.namesOf(rows, columnOf(end, rows), c.step.Graph)
}

func (c *closure) fromStarts(rows column.Batch) error {
	starts, err := c.graph.add(c.namesIn(rows, c.step.Start))
	if err != nil {
		return err
	}
	c.graph.startTraversal()
	for _, start := range starts {
		c.graph.reach(start)
	}
	distinct := slices.Clone(c.graph.reached)
	if err := c.expand(); err != nil {
		return err
	}
	order := upTo[int32](rows.Rows)
	if c.step.OnlyNodes {
		if err := c.prove(distinct); err != nil {
			return err
		}
		order = slices.DeleteFunc(order, func(row int32) bool { return !c.graph.nodes[starts[row]].inGraph })
	}
	slices.SortStableFunc(order, func(a, b int32) int { return cmp.Compare(starts[a], starts[b]) })
	return c.walk(rows, starts, order)
}

func (c *closure) fromEverywhere(rows column.Batch) error {
	byGraph, err := c.pipeline.x.newIndex(rows.Project([]plan.Slot{c.step.Graph}))
	if err != nil {
		return err
	}
	c.graph.startTraversal()
	c.unproved = 0
	if err := c.feed(c.findNodes, batchOfColumns(byGraph.keys.Len(), column.Column{}, byGraph.keys.Column(0))); err != nil {
		return err
	}
	starts := slices.Clone(c.graph.reached)
	if err := c.expand(); err != nil {
		return err
	}
	walk := c.pipeline.newOutlet(sink(func(started column.Batch) error {
		return c.walk(started, c.graph.names.Find(c.namesIn(started, c.step.Start)), upTo[int32](started.Rows))
	}))
	names := c.graph.names.Keys()
	j := joiner{out: walk, left: rows, right: names, slots: []plan.Slot{c.step.Start.Slot}}
	for some := range slices.Chunk(starts, maxBatchSize) {
		graphs := batchOfColumns(len(some), column.Column{})
		if c.graph.spansGraphs {
			graphs.Columns[0] = names.Columns[1].Take(some)
		}
		for i, number := range byGraph.keys.Find(graphs) {
			for _, row := range byGraph.rowsOf(number) {
				if err := j.add(row, some[i]); err != nil {
					return err
				}
			}
		}
	}
	return j.flush()
}

// walk joins rows with the ends of the paths from their starts. It takes the listed rows, in which equal starts are together.
func (c *closure) walk(rows column.Batch, starts, order []int32) error {
	g, x := c.graph, c.pipeline.x
	given := c.namesIn(rows, c.step.End)
	var ends []int32
	if !given.Columns[0].Absent() {
		ends = g.names.Find(given)
	}
	j := joiner{out: c.out, left: rows, right: g.names.Keys(), slots: []plan.Slot{c.step.End.Slot}}
	for i, row := range order {
		if i == 0 || starts[row] != starts[order[i-1]] {
			if err := x.ctx.Err(); err != nil {
				return err
			}
			g.traverse(starts[row], c.step.Reflexive, c.step.Transitive)
		}
		reached := g.reached
		if end := given.Columns[0].Term(int(row)); rdfterm.HasTag(end) {
			// The graph has a node for each spelling, and any of them will do.
			at := slices.IndexFunc(reached, func(node int32) bool { return end.Equal(j.right.Columns[0].Term(int(node))) })
			reached = reached[max(at, 0) : at+1]
		} else if end != "" {
			reached = ends[row : row+1]
			if !g.hasReached(ends[row]) {
				continue
			}
		}
		for _, node := range reached {
			if err := j.add(row, node); err != nil {
				return err
			}
		}
	}
	return j.flush()
}

// feed runs a pipeline on the names of some nodes, a batch at a time.
func (c *closure) feed(p *pipeline, names column.Batch) error {
	for from := 0; from < names.Rows; from += p.fullBatch {
		some := names.Slice(from, min(from+p.fullBatch, names.Rows))
		seeds := p.unboundRows(some.Rows)
		seeds.Columns[c.step.From] = some.Columns[0]
		if c.graph.spansGraphs {
			seeds.Columns[c.step.Within] = some.Columns[1]
		}
		if err := p.x.nested(from+some.Rows == names.Rows, func() error { return p.run(seeds) }); err != nil {
			return err
		}
	}
	return nil
}

// expand fetches the edges of the reached nodes, and of all that paths from them pass through.
func (c *closure) expand() error {
	g := c.graph
	var level []int32
	for done := 0; done < len(g.reached); {
		level = level[:0]
		for _, node := range g.reached[done:] {
			if !g.nodes[node].expanded {
				g.nodes[node].expanded, level = true, append(level, node)
			}
		}
		done = len(g.reached)
		if err := c.feed(c.findEdges, g.names.Keys().Take(level)); err != nil || !c.step.Transitive {
			return err
		}
		for _, node := range level {
			g.reachNeighbours(node)
		}
	}
	return nil
}

func (c *closure) addEdges(b column.Batch) error {
	g := c.graph
	return g.addEdges(g.namesOf(b, b.Columns[c.step.From], c.step.Within), g.namesOf(b, b.Columns[c.step.To], c.step.Within))
}

// prove finds out which of the nodes are in their graphs, where no edge has shown it.
func (c *closure) prove(nodes []int32) error {
	g := c.graph
	nodes = slices.DeleteFunc(nodes, func(n int32) bool { return g.nodes[n].inGraph || g.nodes[n].probed })
	for _, n := range nodes {
		g.nodes[n].probed = true
	}
	c.unproved = len(nodes)
	return c.feed(c.findNodes, g.names.Keys().Take(nodes))
}

func (c *closure) addNodes(b column.Batch) error {
	g := c.graph
	nodes, err := g.add(g.namesOf(b, b.Columns[c.step.From], c.step.Within))
	if err != nil {
		return err
	}
	for _, n := range nodes {
		g.reach(n)
		if !g.nodes[n].inGraph {
			g.nodes[n].inGraph = true
			c.unproved--
			if c.unproved == 0 {
				return &c.findNodes.stop
			}
		}
	}
	return nil
}
