package geometry

import (
	"errors"
	"math"

	"github.com/peterstace/simplefeatures/geom"
)

// meter asks an Interrupt after every so many steps, and keeps its error.
type meter struct {
	interrupt Interrupt
	steps     int
	err       error
}

// step reports whether the work may go on.
func (m *meter) step() bool {
	m.steps++
	if m.steps%256 == 0 && m.err == nil {
		m.err = m.interrupt.ask()
	}
	return m.err == nil
}

// isFullTurn reports whether an edge is a whole parallel, as in a box around the world. The shortest way would be none at all.
func isFullTurn(p, q geom.XY) bool { return p.Y == q.Y && math.Abs(q.X-p.X) == 360 }

// Length returns the metres of all of g's lines and rings.
func (g *Geometry) Length(interrupt Interrupt) (length float64, err error) {
	work := meter{interrupt: interrupt}
	eachChain(g.shape, func(chain geom.Sequence) {
		for i := 1; i < chain.Length() && work.step(); i++ {
			if p, q := chain.GetXY(i-1), chain.GetXY(i); isFullTurn(p, q) {
				_, cos := reducedLatitude(p.Y)
				length += 2 * math.Pi * equatorRadius * cos
			} else {
				length += between(p, q)
			}
		}
	})
	return length, work.err
}

// Area returns the square metres of g's polygons, without their holes. A ring that goes round a pole encloses the smaller side.
func (g *Geometry) Area(interrupt Interrupt) (area float64, err error) {
	work := meter{interrupt: interrupt}
	for _, part := range g.shape.Dump() {
		polygon, _ := part.AsPolygon()
		for i, ring := range polygon.Coordinates() {
			if i == 0 {
				area += ringArea(ring, &work)
			} else {
				area -= ringArea(ring, &work)
			}
		}
	}
	if area < 0 && work.err == nil {
		return 0, errors.New("a polygon's holes are larger than its first ring")
	}
	return area, work.err
}

func ringArea(ring geom.Sequence, work *meter) float64 {
	// An edge is cut into pieces, each of which is close to an arc of the sphere that areaToEquator works on.
	const pieces, shortPiece = 256, 1000
	area, turned := 0.0, 0.0
	for i := 1; i < ring.Length() && work.step(); i++ {
		start, end := ring.GetXY(i-1), ring.GetXY(i)
		if isFullTurn(start, end) {
			area += (end.X - start.X) * radiansPerDegree * zoneArea(start.Y)
		}
		if isFullTurn(start, end) || start.X == end.X {
			continue
		}
		length, azimuth := shortestWay(start, end)
		n := min(int(length/shortPiece)+1, pieces)
		for p, piece := start, 1; piece <= n; piece++ {
			q := end
			if piece < n {
				q = travel(start, azimuth, length*float64(piece)/float64(n))
			}
			area, turned, p = area+areaToEquator(p, q), turned+eastwards(p.X, q.X), q
		}
	}
	if math.Abs(turned) > 180 {
		// It goes round a pole, and has been measured from the equator.
		return math.Abs(2*math.Pi*poleZoneArea - math.Abs(area))
	}
	return math.Abs(area)
}

var errEmpty = errors.New("an empty geometry is at no distance from anything")

// Distance returns the metres of the shortest way from any point of g to any of other.
func (g *Geometry) Distance(other *Geometry, interrupt Interrupt) (float64, error) {
	if g.IsEmpty() || other.IsEmpty() {
		return 0, errEmpty
	}
	if g.points == 1 && other.points == 1 {
		return between(g.anyPoint(), other.anyPoint()), nil
	}
	if meet, err := g.Intersects(other); meet || err != nil {
		return 0, err
	}
	s := search{meter: meter{interrupt: interrupt}, least: math.Inf(1)}
	s.compare(g.edges(), other.edges())
	return s.least, s.err
}

// PlaneDistance is Distance in degrees, in the plane of longitude and latitude.
func (g *Geometry) PlaneDistance(other *Geometry) (float64, error) {
	if g.IsEmpty() || other.IsEmpty() {
		return 0, errEmpty
	}
	if err := checkTangle(g, other); err != nil {
		return 0, err
	}
	return guarded(func() (float64, error) {
		distance, _ := geom.Distance(g.shape, other.shape)
		return distance, nil
	})
}

// anyPoint returns a corner of the bounds, which for a single point is that point.
func (g *Geometry) anyPoint() geom.XY {
	low, _, _ := g.box.MinMaxXYs()
	return low
}

// search looks for the closest pair of edges, passing over pairs of nodes that cannot beat the best so far.
type search struct {
	meter
	least float64
}

// shortEdge is the span in degrees below which an edge is nearly straight on the ground.
const shortEdge = 0.25

// precision is in metres.
const precision = 1e-3

// gap returns a length that no way between two nodes is below by more than the precision.
func gap(a, b *node) float64 {
	least := between(a.centre(), b.centre()) - a.reach() - b.reach()
	// Edges along two parallels are equally far apart everywhere, which only their latitudes show.
	if south, north := min(a.high.Y, b.high.Y), max(a.low.Y, b.low.Y); (north-south)*maxDegree > max(least, 0) {
		least = max(least, between(geom.XY{Y: south}, geom.XY{Y: north}))
	}
	return least + precision
}

func (s *search) compare(a, b *node) {
	if !s.step() {
		return
	}
	divisible := func(n *node) bool { return n.halves[0] != nil || n.span() > shortEdge }
	if !divisible(a) || divisible(b) && b.reach() > a.reach() {
		a, b = b, a
	}
	if !divisible(a) {
		// Of two straight edges that do not cross, one has an end that is closest to the other.
		s.approach(a.from, b)
		s.approach(b.from, a)
		if a.from != a.to && b.from != b.to {
			s.approach(a.to, b)
			s.approach(b.to, a)
		}
		return
	}
	near, far := a.halves[0], a.halves[1]
	if near == nil {
		middle := a.from.Midpoint(a.to)
		near, far = newLeaf(a.from, middle), newLeaf(middle, a.to)
	}
	nearGap, farGap := gap(near, b), gap(far, b)
	if farGap < nearGap || farGap == nearGap && between(far.centre(), b.centre()) < between(near.centre(), b.centre()) {
		near, far, nearGap, farGap = far, near, farGap, nearGap
	}
	if nearGap < s.least {
		s.compare(near, b)
	}
	if farGap < s.least {
		s.compare(far, b)
	}
}

// approach tries the ways from a point to a short edge.
func (s *search) approach(p geom.XY, edge *node) {
	s.least = min(s.least, between(p, edge.from), between(p, edge.to))
	if edge.from != edge.to {
		along := func(t float64) float64 { return between(p, edge.from.Add(edge.to.Sub(edge.from).Scale(t))) }
		_, least := minimize(along, 0, 1, precision/(2*edge.reach()))
		s.least = min(s.least, least)
	}
}
