package geometry

import (
	"errors"
	"fmt"
	"math"

	"github.com/peterstace/simplefeatures/geom"
)

const (
	// maxRadius, in metres, keeps a circle from having both poles.
	maxRadius = 9_000_000
	// circleSides puts each side of a circle within 0.12% of the radius.
	circleSides = 64
	// tolerance is the part of the radius by which a line may be straightened before it is widened.
	tolerance = 0.001
	// maxStrokeDegrees keeps the sides of a buffer close to geodesics, as which Area takes them.
	maxStrokeDegrees = 2
	// maxStrokes bounds the pieces that a buffer is joined from.
	maxStrokes = 20_000
)

// Buffer returns the points within so many metres of g, to about 0.3% of that radius. It is cut at the
// date line, and reaches over a pole. A negative radius takes a margin off g's polygons.
func (g *Geometry) Buffer(metres float64, interrupt Interrupt) (*Geometry, error) {
	if !(math.Abs(metres) <= maxRadius) {
		return nil, fmt.Errorf("the radius must be within %d km", maxRadius/1000)
	}
	b := &brush{radius: math.Abs(metres), degrees: math.Abs(metres) / maxDegree, interrupt: interrupt}
	return b.buffer(g, metres < 0)
}

// PlaneBuffer is Buffer in degrees, in the plane of longitude and latitude. It ends at the poles.
func (g *Geometry) PlaneBuffer(degrees float64, interrupt Interrupt) (*Geometry, error) {
	if !(math.Abs(degrees) <= 90) {
		return nil, errors.New("the radius must be within 90 degrees")
	}
	b := &brush{degrees: math.Abs(degrees), interrupt: interrupt}
	return b.buffer(g, degrees < 0)
}

// brush is a disc that is drawn along a geometry's edges. The buffer is the union of its strokes.
type brush struct {
	// radius is in metres, or 0 in the plane. degrees is the least latitude that it spans.
	radius, degrees float64
	interrupt       Interrupt
	// strokes are straight, and a dab is one from a point to itself.
	strokes [][2]geom.XY
}

func (b *brush) buffer(g *Geometry, inwards bool) (*Geometry, error) {
	// Below this, a circle's corners are not apart on the grid.
	if b.degrees > 1e-9 {
		eachChain(g.shape, b.follow)
	}
	if len(b.strokes) > maxStrokes {
		return nil, fmt.Errorf("%w: the buffer has more than %d pieces", ErrLimit, maxStrokes)
	}
	margin, err := b.paint(g.form, b.strokes)
	if err != nil {
		return nil, err
	}
	op := geom.Union
	if inwards {
		op = geom.Difference
	}
	result, err := g.of(polygonsOf(g.shape)).combine(margin, op)
	if err == nil && result.IsEmpty() {
		result = g.of(geom.Polygon{}.AsGeometry())
	}
	return result, err
}

// follow adds the strokes along a chain.
func (b *brush) follow(chain geom.Sequence) {
	// Straightening takes quadratic time at worst, so it is done by parts.
	const partSize = 256
	last := chain.Length() - 1
	for start := 0; start == 0 || start < last; start += partSize {
		b.straighten(chain, start, min(start+partSize, last))
	}
}

// straighten leaves out the bends that are too slight to show, as Douglas and Peucker do.
// Package simplefeatures would also leave out a spur that turns straight back.
func (b *brush) straighten(chain geom.Sequence, first, last int) {
	from, to := chain.GetXY(first), chain.GetXY(last)
	along, bend, farthest := to.Sub(from), first, tolerance*b.degrees
	for i := first + 1; i < last; i++ {
		offset := chain.GetXY(i).Sub(from)
		if from != to {
			offset = offset.Sub(along.Scale(min(max(offset.Dot(along)/along.Dot(along), 0), 1)))
		}
		if offset.Length() > farthest {
			bend, farthest = i, offset.Length()
		}
	}
	if bend == first {
		b.stroke(from, to)
		return
	}
	b.straighten(chain, first, bend)
	b.straighten(chain, bend, last)
}

// stroke halves an edge until the brush keeps nearly one shape along each piece.
func (b *brush) stroke(from, to geom.XY) {
	edge := newLeaf(from, to)
	// A degree of latitude is at most 1% shorter than maxDegree.
	toPole := 90 - max(edge.high.Y, -edge.low.Y) - 1.02*b.degrees
	isSteady := b.radius == 0 || edge.high.Y-edge.low.Y < toPole/20 && edge.span() <= maxStrokeDegrees
	switch {
	case len(b.strokes) > maxStrokes:
	case isSteady || from == to:
		b.strokes = append(b.strokes, [2]geom.XY{from, to})
	case edge.reach() < b.radius/20:
		b.strokes = append(b.strokes, [2]geom.XY{from, from}, [2]geom.XY{to, to})
	default:
		b.stroke(from, from.Midpoint(to))
		b.stroke(from.Midpoint(to), to)
	}
}

// paint joins neighbours first, so that what lies inside is dropped early.
func (b *brush) paint(written form, strokes [][2]geom.XY) (*Geometry, error) {
	if err := b.interrupt.ask(); err != nil || len(strokes) == 0 {
		return written.of(geom.Geometry{}), err
	}
	if len(strokes) == 1 {
		shape, err := guarded(func() (geom.Geometry, error) { return b.trace(strokes[0][0], strokes[0][1]) })
		if err != nil {
			return nil, err
		}
		return written.of(shape).Wrapped()
	}
	first, err := b.paint(written, strokes[:len(strokes)/2])
	if err != nil {
		return nil, err
	}
	second, err := b.paint(written, strokes[len(strokes)/2:])
	if err != nil {
		return nil, err
	}
	return first.overlay(second, geom.Union)
}

// trace returns the shape of one stroke.
func (b *brush) trace(from, to geom.XY) (geom.Geometry, error) {
	if b.radius == 0 {
		shape := lineThrough(append(planeCircle(from, b.degrees), planeCircle(to, b.degrees)...)).ConvexHull()
		if max(math.Abs(from.Y), math.Abs(to.Y))+b.degrees <= 90 {
			return shape, nil
		}
		return geom.Intersection(shape, geom.NewEnvelope(geom.XY{X: -540, Y: -90}, geom.XY{X: 540, Y: 90}).AsGeometry())
	}
	ring := b.circle(from)
	if from != to {
		return lineThrough(append(ring, b.circle(to)...)).ConvexHull(), nil
	}
	return geom.NewPolygon([]geom.LineString{lineThrough(ring)}).AsGeometry(), nil
}

func planeCircle(centre geom.XY, radius float64) (ring []geom.XY) {
	for i := range circleSides {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / circleSides)
		ring = append(ring, centre.Add(geom.XY{X: cos, Y: sin}.Scale(radius)))
	}
	return ring
}

// circle returns a closed ring. One around a pole runs through a whole turn of longitude, and back along the pole.
func (b *brush) circle(centre geom.XY) []geom.XY {
	pole := math.Copysign(90, centre.Y)
	// The east half runs from the side of the nearer pole to the other, and the west half mirrors it.
	at := func(angle float64) geom.XY {
		if pole < 0 {
			angle = math.Pi - angle
		}
		p := travel(geom.XY{Y: centre.Y}, angle, b.radius)
		return geom.XY{X: min(math.Abs(p.X), 180), Y: p.Y}
	}
	half := []geom.XY{at(0)}
	// Sides are straight in longitude and latitude, so near a pole they must be shorter.
	var extend func(from, to float64, depth int)
	extend = func(from, to float64, depth int) {
		if p := at(to); depth == 20 || math.Abs(p.X-half[len(half)-1].X) <= 3 {
			half = append(half, p)
			return
		}
		extend(from, (from+to)/2, depth+1)
		extend((from+to)/2, to, depth+1)
	}
	const step = 2 * math.Pi / circleSides
	for i := range circleSides / 2 {
		extend(float64(i)*step, float64(i+1)*step, 0)
	}
	half[len(half)-1].X = 0
	if half[0].X < 90 {
		half[0].X = 0
	} else {
		half[0].X = 180
		half = append([]geom.XY{{X: 0, Y: pole}, {X: 180, Y: pole}}, half...)
	}
	var ring []geom.XY
	for _, p := range half {
		ring = append(ring, geom.XY{X: centre.X + p.X, Y: p.Y})
	}
	for i := len(half) - 2; i >= 0; i-- {
		ring = append(ring, geom.XY{X: centre.X - half[i].X, Y: half[i].Y})
	}
	return ring
}
