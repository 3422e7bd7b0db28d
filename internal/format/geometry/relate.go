package geometry

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/peterstace/simplefeatures/geom"
)

// grid is the decimal places that coordinates keep when they are moved by a turn, about a micrometre.
const grid = 11

// Wrapped returns g with every longitude from -180 to 180. What lies beyond is cut off and moved by a turn.
func (g *Geometry) Wrapped() (*Geometry, error) {
	box, ok := g.Bounds()
	if !ok || -180 <= box.West && box.East <= 180 {
		return g, nil
	}
	if g.onGlobe != nil {
		return g.onGlobe, nil
	}
	whole := g.of(geom.Geometry{})
	for _, shift := range []float64{-360, 0, 360} {
		turn := geom.NewEnvelope(geom.XY{X: -180 - shift, Y: -91}, geom.XY{X: 180 - shift, Y: 91})
		part, err := g.overlay(g.of(turn.AsGeometry()), geom.Intersection)
		if err != nil {
			return nil, err
		}
		moved := part.shape.TransformXY(func(p geom.XY) geom.XY { return geom.XY{X: p.X + shift, Y: p.Y} })
		if g.isRegion() {
			// Where it only touches this turn, it leaves a point or a line.
			moved = polygonsOf(moved)
		}
		if moved.IsEmpty() {
			continue
		}
		whole, err = whole.overlay(g.of(moved.SnapToGrid(grid)), geom.Union)
		if err != nil {
			return nil, err
		}
	}
	g.onGlobe = whole
	return whole, nil
}

func polygonsOf(shape geom.Geometry) geom.Geometry {
	if shape.IsPolygon() || shape.IsMultiPolygon() {
		return shape
	}
	return geom.NewGeometryCollection(slices.DeleteFunc(shape.Dump(), func(part geom.Geometry) bool { return !part.IsPolygon() })).AsGeometry()
}

func bothWrapped(a, b *Geometry) (_, _ *Geometry, err error) {
	a, err = a.Wrapped()
	if err == nil {
		b, err = b.Wrapped()
	}
	return a, b, err
}

// Intersects reports whether two geometries share a point.
func (g *Geometry) Intersects(other *Geometry) (bool, error) {
	a, b, err := bothWrapped(g, other)
	if err != nil || !a.box.Intersects(b.box) {
		return false, err
	}
	if a.points > 1 && b.points > 1 {
		if err := checkTangle(a, b); err != nil {
			return false, err
		}
	}
	return guarded(func() (bool, error) { return geom.Intersects(a.shape, b.shape), nil })
}

// Matrix is that of DE-9IM. For the interior, the boundary and the exterior of one geometry against those
// of another, it has the dimension of what they share, or F.
type Matrix string

// IsPattern reports whether a text is a pattern for Matches.
func IsPattern(text string) bool { return len(text) == 9 && strings.Trim(text, "TF012*") == "" }

// Matches reports whether m fits any of the patterns, in which T is any dimension and * anything.
func (m Matrix) Matches(patterns ...string) bool {
	for _, pattern := range patterns {
		fits := true
		for i := range len(m) {
			fits = fits && (pattern[i] == '*' || pattern[i] == m[i] || pattern[i] == 'T' && m[i] != 'F')
		}
		if fits {
			return true
		}
	}
	return false
}

func (m Matrix) transposed() Matrix {
	return Matrix([]byte{m[0], m[3], m[6], m[1], m[4], m[7], m[2], m[5], m[8]})
}

// Relate returns how g lies to another geometry.
func (g *Geometry) Relate(other *Geometry) (Matrix, error) {
	a, b, err := bothWrapped(g, other)
	if err != nil {
		return "", err
	}
	// An overlay is slow, and most pairs in a query are far apart, or a point and a region.
	return guarded(func() (Matrix, error) {
		switch {
		case !a.box.Intersects(b.box):
			inA, inB := a.dimensions(), b.dimensions()
			return Matrix("FF" + inA[:1] + "FF" + inA[1:] + inB + "2"), nil
		case a.points == 1 && b.isRegion():
			return b.locate(a), nil
		case b.points == 1 && a.isRegion():
			return a.locate(b).transposed(), nil
		}
		if err := checkOverlay(a, b); err != nil {
			return "", err
		}
		matrix, err := geom.Relate(a.shape, b.shape)
		return Matrix(matrix), err
	})
}

func (g *Geometry) isRegion() bool { return g.shape.IsPolygon() || g.shape.IsMultiPolygon() }

func (g *Geometry) boundary() geom.Geometry {
	if g.outline == nil {
		g.outline = new(g.shape.Boundary())
	}
	return *g.outline
}

// dimensions returns those of the interior and of the boundary, as in a Matrix.
func (g *Geometry) dimensions() string {
	if g.points == 1 {
		return "0F"
	}
	if g.isRegion() && !g.IsEmpty() {
		return "21"
	}
	highest := -1
	for _, part := range g.shape.Dump() {
		if !part.IsEmpty() {
			highest = max(highest, part.Dimension())
		}
	}
	if highest == 1 && g.boundary().IsEmpty() {
		return "1F"
	}
	return [...]string{"FF", "0F", "10", "21"}[highest+1]
}

// locate returns the matrix of a point against a region.
func (g *Geometry) locate(point *Geometry) Matrix {
	switch {
	case !geom.Intersects(point.shape, g.shape):
		return "FF0FFF212"
	case geom.Intersects(point.shape, g.boundary()):
		return "F0FFFF212"
	default:
		return "0FFFFF212"
	}
}

// checkOverlay says why simplefeatures may not lay two geometries over each other.
func checkOverlay(a, b *Geometry) error {
	if a.points+b.points > maxOverlayPoints {
		return fmt.Errorf("%w: two shapes that overlap have more than %d points", ErrLimit, maxOverlayPoints)
	}
	if err := cmp.Or(a.validate(), b.validate()); err != nil {
		return err
	}
	return checkTangle(a, b)
}

func (g *Geometry) validate() error {
	if g.validated {
		return g.flaw
	}
	g.flaw = checkTangle(g, g)
	if g.flaw == nil {
		if err := g.shape.Validate(); err != nil {
			g.flaw = fmt.Errorf("the shape %.40s… is not valid: %.120s", g.shape.AsText(), err.Error())
		}
	}
	g.validated = true
	return g.flaw
}

type overlayOp = func(a, b geom.Geometry) (geom.Geometry, error)

func (g *Geometry) overlay(other *Geometry, op overlayOp) (*Geometry, error) {
	result, err := g.derive(func() (geom.Geometry, error) {
		if err := checkOverlay(g, other); err != nil {
			return geom.Geometry{}, err
		}
		return op(g.shape, other.shape)
	})
	if err == nil {
		// The operations validate what they return.
		result.validated = true
	}
	return result, err
}

func (g *Geometry) combine(other *Geometry, op overlayOp) (*Geometry, error) {
	a, b, err := bothWrapped(g, other)
	if err != nil {
		return nil, err
	}
	return a.overlay(b, op)
}

// Union returns the points of either geometry.
func (g *Geometry) Union(other *Geometry) (*Geometry, error) { return g.combine(other, geom.Union) }

// Intersection returns the points of both.
func (g *Geometry) Intersection(other *Geometry) (*Geometry, error) {
	return g.combine(other, geom.Intersection)
}

// Difference returns the points of g that other lacks.
func (g *Geometry) Difference(other *Geometry) (*Geometry, error) {
	return g.combine(other, geom.Difference)
}

// SymmetricDifference returns the points of just one.
func (g *Geometry) SymmetricDifference(other *Geometry) (*Geometry, error) {
	return g.combine(other, geom.SymmetricDifference)
}
