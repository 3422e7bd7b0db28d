package geometry

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/peterstace/simplefeatures/geom"
)

// node is a box around some edges, in a binary tree of them. A leaf is one edge, or a point as an edge of no length.
type node struct {
	low, high geom.XY
	halves    [2]*node
	from, to  geom.XY
}

func newLeaf(from, to geom.XY) *node {
	n := &node{from: from, to: to}
	n.low, n.high, _ = geom.NewEnvelope(from, to).MinMaxXYs()
	return n
}

// edges returns the tree of a geometry that is not empty.
func (g *Geometry) edges() *node {
	if g.edgeTree == nil {
		var leaves []*node
		eachChain(g.shape, func(chain geom.Sequence) {
			for i := min(1, chain.Length()-1); i < chain.Length(); i++ {
				leaves = append(leaves, newLeaf(chain.GetXY(max(i-1, 0)), chain.GetXY(i)))
			}
		})
		sortByPlace(leaves, g.box)
		g.edgeTree = treeOf(leaves)
	}
	return g.edgeTree
}

// sortByPlace orders leaves along a Z curve, on which neighbours are mostly close.
func sortByPlace(leaves []*node, within geom.Envelope) {
	const bits = 24
	low, _, _ := within.MinMaxXYs()
	cell := max(within.Width(), within.Height(), 1e-9) / (1<<bits - 1)
	slices.SortFunc(leaves, func(a, b *node) int {
		p, q := a.centre().Sub(low), b.centre().Sub(low)
		px, py, qx, qy := uint32(p.X/cell), uint32(p.Y/cell), uint32(q.X/cell), uint32(q.Y/cell)
		// The axis with the highest bit that differs decides.
		if x, y := px^qx, py^qy; x < y && x < x^y {
			return cmp.Compare(py, qy)
		}
		return cmp.Compare(px, qx)
	})
}

func treeOf(leaves []*node) *node {
	if len(leaves) == 1 {
		return leaves[0]
	}
	a, b := treeOf(leaves[:len(leaves)/2]), treeOf(leaves[len(leaves)/2:])
	n := &node{halves: [2]*node{a, b}}
	n.low, n.high, _ = geom.NewEnvelope(a.low, a.high, b.low, b.high).MinMaxXYs()
	return n
}

func (n *node) centre() geom.XY { return n.low.Midpoint(n.high) }

// span is the longer side of the box, in degrees.
func (n *node) span() float64 { return max(n.high.X-n.low.X, n.high.Y-n.low.Y) }

// reach returns metres that no point of the box is farther than from its centre.
func (n *node) reach() float64 {
	nearestToEquator := max(n.low.Y, -n.high.Y, 0)
	return maxDegree / 2 * math.Hypot(n.high.Y-n.low.Y, (n.high.X-n.low.X)*math.Cos(nearestToEquator*radiansPerDegree))
}

// Package simplefeatures can be neither interrupted nor held to some memory. Its time grows with the pairs of edges
// whose boxes meet, and its memory with the points and the crossings, so those are counted first.
const (
	maxNearPairs     = 20_000_000
	maxCrossings     = 100_000
	maxOverlayPoints = 250_000
	// fewPoints have too few pairs to pass the limits.
	fewPoints = 400
)

var errTangled = fmt.Errorf("%w: the shapes have more than %d crossings, or %d pairs of edges that come close", ErrLimit, maxCrossings, maxNearPairs)

type tangle struct{ nearPairs, crossings int }

// checkTangle checks the edges of two geometries, which may be the same, against each other.
func checkTangle(a, b *Geometry) error {
	if a.points*b.points <= fewPoints*fewPoints/2 || new(tangle).count(a.edges(), b.edges()) {
		return nil
	}
	return errTangled
}

// count reports whether the limits hold.
func (t *tangle) count(a, b *node) bool {
	if a.low.X > b.high.X || b.low.X > a.high.X || a.low.Y > b.high.Y || b.low.Y > a.high.Y {
		return true
	}
	if a.halves[0] == nil || b.halves[0] != nil && b.span() > a.span() {
		a, b = b, a
	}
	if a.halves[0] != nil {
		return t.count(a.halves[0], b) && t.count(a.halves[1], b)
	}
	t.nearPairs++
	if a.divides(b) && b.divides(a) {
		t.crossings++
	}
	return t.nearPairs <= maxNearPairs && t.crossings <= maxCrossings
}

// divides reports whether the line through one edge has the ends of another on either side.
func (n *node) divides(other *node) bool {
	along := n.to.Sub(n.from)
	return along.Cross(other.from.Sub(n.from))*along.Cross(other.to.Sub(n.from)) < 0
}
