package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// pathGraph holds the nodes and edges that a closure has met, as numbers.
type pathGraph struct {
	x    *Execution
	held memory.Holding
	// names numbers the nodes. A name is a term, and then a graph if spansGraphs is set.
	names       *column.KeySet
	spansGraphs bool
	nodes       []pathNode
	edges       []pathEdge
	// stamp marks the nodes seen in the current traversal, which are listed in reached.
	stamp   int
	reached []int32
}

type pathNode struct {
	stamp int
	// lastEdge starts a list in edges, which ends in -1.
	lastEdge                  int32
	expanded, probed, inGraph bool
}

type pathEdge struct{ to, previous int32 }

// A node's size includes its places in the lists of a traversal.
const pathNodeBytes, pathEdgeBytes = 28, 8

func (x *Execution) newPathGraph(spansGraphs bool) *pathGraph {
	width := 1
	if spansGraphs {
		width = 2
	}
	return &pathGraph{x: x, held: x.newHolding(), names: column.NewKeySet(width, false), spansGraphs: spansGraphs}
}

// namesOf returns the names of a term of each row, in the graph that the row has in a slot.
func (g *pathGraph) namesOf(rows column.Batch, terms column.Column, graph plan.Slot) column.Batch {
	if g.spansGraphs {
		return batchOfColumns(rows.Rows, terms, rows.Columns[graph])
	}
	return batchOfColumns(rows.Rows, terms)
}

// add returns the node with each name, which it makes if need be.
func (g *pathGraph) add(names column.Batch) ([]int32, error) {
	nodes := g.names.Add(names)
	for len(g.nodes) < g.names.Len() {
		g.nodes = append(g.nodes, pathNode{lastEdge: -1})
	}
	return nodes, g.held.Resize(g.x.ctx, g.names.Bytes()+int64(cap(g.nodes)*pathNodeBytes+cap(g.edges)*pathEdgeBytes))
}

// addEdges takes the names of the nodes at both ends. The first are known.
func (g *pathGraph) addEdges(sources, targets column.Batch) error {
	to, err := g.add(targets)
	if err != nil {
		return err
	}
	for i, from := range g.names.Find(sources) {
		g.edges = append(g.edges, pathEdge{to: to[i], previous: g.nodes[from].lastEdge})
		g.nodes[from].lastEdge = int32(len(g.edges) - 1)
		if from != to[i] {
			g.nodes[from].inGraph, g.nodes[to[i]].inGraph = true, true
		}
	}
	return nil
}

// startTraversal empties reached.
func (g *pathGraph) startTraversal() { g.stamp, g.reached = g.stamp+1, g.reached[:0] }

// hasReached is false for -1.
func (g *pathGraph) hasReached(node int32) bool { return node >= 0 && g.nodes[node].stamp == g.stamp }

func (g *pathGraph) reach(node int32) {
	if !g.hasReached(node) {
		g.nodes[node].stamp, g.reached = g.stamp, append(g.reached, node)
	}
}

func (g *pathGraph) reachNeighbours(node int32) {
	for e := g.nodes[node].lastEdge; e >= 0; e = g.edges[e].previous {
		g.reach(g.edges[e].to)
	}
}

// traverse leaves in reached the ends of the paths from start.
func (g *pathGraph) traverse(start int32, reflexive, transitive bool) {
	g.startTraversal()
	if reflexive {
		g.reach(start)
	}
	g.reachNeighbours(start)
	for i := 0; transitive && i < len(g.reached); i++ {
		g.reachNeighbours(g.reached[i])
	}
}
