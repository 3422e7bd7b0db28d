package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// closure follows a path from all the starts of a batch together, a level at a
// time, and keeps the edges that it finds. It then walks from each start in memory.
type closure struct {
	x    *Execution
	step *plan.Closure
	out  *buffer
	// findEdges and findNodes run the plan's Edge and Nodes on seeds.
	findEdges, findNodes *pipeline
	seeds                rowStock

	held account
	// names numbers the nodes by graph and term.
	names keySet
	nodes []pathNode
	edges []pathEdge
	// stamp marks the nodes seen in the current traversal, which are listed in reached.
	stamp   int
	reached []int32
	// unproved, if positive, is how many nodes findNodes has yet to confirm.
	unproved int
}

type pathNode struct {
	stamp int
	// lastEdge starts a list in edges, which ends in -1.
	lastEdge                  int32
	expanded, probed, inGraph bool
}

type pathEdge struct{ to, previous int32 }

// walk is a row with the node that its paths start at.
type walk struct {
	row   Row
	start int32
}

func (p *pipeline) newClosure(step *plan.Closure, next operator) (operator, error) {
	c := &closure{x: p.x, step: step, out: p.newBuffer(next), held: p.x.newAccount(), names: newKeySet(2)}
	p.x.recyclers = append(p.x.recyclers, &c.seeds)
	var err error
	c.findEdges, err = p.x.newPipeline(step.Edge, plan.NoSlot, c.addEdges)
	if err != nil {
		return nil, err
	}
	c.findNodes, err = p.x.newPipeline(step.Nodes, plan.NoSlot, c.addNodes)
	return p.gather(c), err
}

func (c *closure) push(rows []Row, last bool) error {
	if c.x.config.Budget.spare() < 0 {
		c.held.release()
		c.names, c.nodes, c.edges = newKeySet(2), nil, nil
	}
	n := partition(rows, func(row Row) bool { return valueOf(c.step.Start, row) != "" })
	if err := c.fromStarts(rows[:n]); err != nil {
		return err
	}
	if err := c.fromEverywhere(rows[n:]); err != nil {
		return err
	}
	return c.out.end(last)
}

func (c *closure) node(graph, term rdf.Term) (int32, error) {
	number, isNew, err := c.names.keep([]rdf.Term{graph, term}, &c.held)
	if isNew {
		c.nodes = append(c.nodes, pathNode{lastEdge: -1})
	}
	return int32(number), err
}

// startTraversal empties reached.
func (c *closure) startTraversal() { c.stamp, c.reached = c.stamp+1, c.reached[:0] }

func (c *closure) reach(node int32) {
	if c.nodes[node].stamp != c.stamp {
		c.nodes[node].stamp, c.reached = c.stamp, append(c.reached, node)
	}
}

func (c *closure) reachNeighbours(node int32) {
	for e := c.nodes[node].lastEdge; e >= 0; e = c.edges[e].previous {
		c.reach(c.edges[e].to)
	}
}

func (c *closure) fromStarts(rows []Row) error {
	walks := make([]walk, len(rows))
	c.startTraversal()
	for i, row := range rows {
		start, err := c.node(termAt(row, c.step.Graph), valueOf(c.step.Start, row))
		if err != nil {
			return err
		}
		walks[i] = walk{row, start}
		c.reach(start)
	}
	starts := slices.Clone(c.reached)
	if err := c.expand(); err != nil {
		return err
	}
	if c.step.OnlyNodes {
		if err := c.prove(starts); err != nil {
			return err
		}
		walks = slices.DeleteFunc(walks, func(w walk) bool { return !c.nodes[w.start].inGraph })
	}
	slices.SortStableFunc(walks, func(a, b walk) int { return cmp.Compare(a.start, b.start) })
	for i, w := range walks {
		if i == 0 || w.start != walks[i-1].start {
			if err := c.traverse(w.start); err != nil {
				return err
			}
		}
		if err := c.joinEnds(w.row); err != nil {
			return err
		}
	}
	return nil
}

func (c *closure) fromEverywhere(rows []Row) error {
	if len(rows) == 0 {
		return nil
	}
	var byGraph index
	byGraph.reset(1, len(rows))
	byGraph.addEach(len(rows), func(keys []rdf.Term, i int) []rdf.Term { return append(keys, termAt(rows[i], c.step.Graph)) })
	c.startTraversal()
	c.unproved = 0
	err := c.feed(c.findNodes, byGraph.keys.count, func(i int) (graph, term rdf.Term) { return byGraph.keys.terms[i], "" })
	starts := slices.Clone(c.reached)
	if err == nil {
		err = c.expand()
	}
	started := make(Row, c.out.width)
	for i := 0; i < len(starts) && err == nil; i++ {
		name := c.names.key(int(starts[i]))
		err = c.traverse(starts[i])
		for item := byGraph.first(name[:1]); item >= 0 && err == nil; item = byGraph.nexts[item] {
			copy(started, rows[item])
			started[c.step.Start.Slot] = name[1]
			err = c.joinEnds(started)
		}
	}
	return err
}

// feed runs a pipeline on n seeds, a batch at a time.
func (c *closure) feed(p *pipeline, n int, seed func(i int) (graph, term rdf.Term)) error {
	for done := 0; done < n; done += p.fullBatch {
		seeds := c.seeds.first(min(n-done, p.fullBatch), p.layout.Width())
		for i, row := range seeds {
			clear(row)
			graph, term := seed(done + i)
			row[c.step.From] = term
			if c.step.Within != plan.NoSlot {
				row[c.step.Within] = graph
			}
		}
		if err := p.run(seeds); err != nil {
			return err
		}
	}
	return nil
}

func (c *closure) feedNodes(p *pipeline, nodes []int32) error {
	return c.feed(p, len(nodes), func(i int) (graph, term rdf.Term) {
		name := c.names.key(int(nodes[i]))
		return name[0], name[1]
	})
}

// expand fetches the edges of the reached nodes, and of all that paths from them pass through.
func (c *closure) expand() error {
	var level []int32
	for done := 0; done < len(c.reached); {
		level = level[:0]
		for _, node := range c.reached[done:] {
			if !c.nodes[node].expanded {
				c.nodes[node].expanded, level = true, append(level, node)
			}
		}
		done = len(c.reached)
		if err := c.feedNodes(c.findEdges, level); err != nil || !c.step.Transitive {
			return err
		}
		for _, node := range level {
			c.reachNeighbours(node)
		}
	}
	return nil
}

func (c *closure) addEdges(rows []Row) error {
	const edgeBytes = 16
	for _, row := range rows {
		graph := termAt(row, c.step.Within)
		from := c.names.find([]rdf.Term{graph, row[c.step.From]})
		to, err := c.node(graph, row[c.step.To])
		if err != nil {
			return err
		}
		c.edges = append(c.edges, pathEdge{to: to, previous: c.nodes[from].lastEdge})
		c.nodes[from].lastEdge = int32(len(c.edges) - 1)
		if int32(from) != to {
			c.nodes[from].inGraph, c.nodes[to].inGraph = true, true
		}
	}
	return c.held.take(len(rows) * edgeBytes)
}

// prove finds out which of the nodes are in their graphs, where no edge has shown it.
func (c *closure) prove(nodes []int32) error {
	nodes = slices.DeleteFunc(nodes, func(n int32) bool { return c.nodes[n].inGraph || c.nodes[n].probed })
	for _, n := range nodes {
		c.nodes[n].probed = true
	}
	c.unproved = len(nodes)
	return c.feedNodes(c.findNodes, nodes)
}

func (c *closure) addNodes(rows []Row) error {
	for _, row := range rows {
		n, err := c.node(termAt(row, c.step.Within), row[c.step.From])
		if err != nil {
			return err
		}
		c.reach(n)
		if !c.nodes[n].inGraph {
			c.nodes[n].inGraph = true
			c.unproved--
			if c.unproved == 0 {
				return &c.findNodes.stop
			}
		}
	}
	return nil
}

// traverse leaves in reached the ends of the paths from start.
func (c *closure) traverse(start int32) error {
	c.startTraversal()
	if c.step.Reflexive {
		c.reach(start)
	}
	c.reachNeighbours(start)
	for i := 0; c.step.Transitive && i < len(c.reached); i++ {
		c.reachNeighbours(c.reached[i])
	}
	return c.x.ctx.Err()
}

func (c *closure) joinEnds(row Row) error {
	if end := valueOf(c.step.End, row); end != "" {
		if n := c.names.find([]rdf.Term{termAt(row, c.step.Graph), end}); n >= 0 && c.nodes[n].stamp == c.stamp {
			return c.out.add(row)
		}
		return nil
	}
	for _, n := range c.reached {
		c.out.draft(row)[c.step.End.Slot] = c.names.key(int(n))[1]
		if err := c.out.commit(); err != nil {
			return err
		}
	}
	return nil
}
