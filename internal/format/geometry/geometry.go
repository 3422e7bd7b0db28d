// Package geometry gives GeoSPARQL's literals their values, and relates and measures them. It knows nothing of queries or indexes.
//
// A Geometry is in degrees of longitude and latitude on the WGS 84 ellipsoid, whatever the order of axes in its literal.
// Its edges are straight in those coordinates, so it lies within its Bounds. Only Length and Area take the shortest way from one
// vertex to the next. A shape across the date line is written in two parts, or with longitudes beyond 180.
//
// Relations and overlays come from package simplefeatures. That has no ellipsoid and no buffers, and its errors
// for WKT have no position, so those are here.
package geometry

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/peterstace/simplefeatures/geom"

	"github.com/triplemesh/triplemesh/rdf"
)

// The datatypes of literals.
const (
	WKT     rdf.Term = "<http://www.opengis.net/ont/geosparql#wktLiteral>"
	GeoJSON rdf.Term = "<http://www.opengis.net/ont/geosparql#geoJSONLiteral>"

	virtuosoWKT rdf.Term = "<http://www.openlinksw.com/schemas/virtrdf#Geometry>"
	plainString rdf.Term = "<http://www.w3.org/2001/XMLSchema#string>"
)

// The reference systems. CRS84 has the longitude first, and EPSG 4326 the latitude.
const (
	CRS84    = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
	EPSG4326 = "http://www.opengis.net/def/crs/EPSG/0/4326"
)

const (
	maxPoints  = 1_000_000
	maxNesting = 32
)

// ErrLimit marks work that is too large. Any other error means that there is no answer, or is an Interrupt's.
var ErrLimit = errors.New("limit exceeded")

// Interrupt, unless nil, is asked now and then during long work, which ends with its error.
type Interrupt func() error

func (i Interrupt) ask() error {
	if i == nil {
		return nil
	}
	return i()
}

// Geometry is a point, a line, a polygon or a collection of those. It keeps what it has
// worked out about itself, and so belongs to one goroutine at a time.
type Geometry struct {
	shape geom.Geometry
	form
	points int
	box    geom.Envelope

	// These are made when first needed.
	onGlobe   *Geometry
	edgeTree  *node
	outline   *geom.Geometry
	validated bool
	flaw      error
}

// form is how a literal is written. A result is written as its first operand is.
type form struct{ geoJSON, latitudeFirst bool }

func (f form) of(shape geom.Geometry) *Geometry {
	g := &Geometry{shape: shape, form: f, box: shape.Envelope()}
	eachChain(shape, func(chain geom.Sequence) { g.points += chain.Length() })
	return g
}

// eachChain visits each point, line and ring that is not empty.
func eachChain(shape geom.Geometry, visit func(geom.Sequence)) {
	for _, part := range shape.Dump() {
		if polygon, ok := part.AsPolygon(); ok {
			for _, ring := range polygon.Coordinates() {
				visit(ring)
			}
		} else if !part.IsEmpty() {
			visit(part.DumpCoordinates())
		}
	}
}

// Parse reads a literal of WKT or GeoJSON, or a plain string of either. It drops heights and measures. An error gives the
// place and the cause. A polygon may cross itself, as many in real data do; the operations that cannot take that say so.
func Parse(t rdf.Term) (*Geometry, error) {
	if t.Kind() != rdf.KindLiteral {
		return nil, errors.New("it is not a literal")
	}
	switch text, datatype := t.Value(), t.Datatype(); {
	case datatype == GeoJSON || datatype == plainString && strings.HasPrefix(strings.TrimSpace(text), "{"):
		return parseGeoJSON(text)
	case datatype == WKT || datatype == virtuosoWKT || datatype == plainString:
		return parseWKT(text)
	default:
		return nil, fmt.Errorf("its datatype is %.100s; expected %s or geoJSONLiteral", datatype, WKT)
	}
}

// checkRange allows longitudes of a second turn, with which a shape crosses the date line.
func checkRange(p geom.XY) error {
	switch {
	case math.Abs(p.Y) > 90:
		return fmt.Errorf("the latitude %g is beyond a pole; are the axes swapped?", p.Y)
	case math.Abs(p.X) > 360:
		return fmt.Errorf("the longitude %g is beyond 360 degrees", p.X)
	default:
		return nil
	}
}

// checkChain checks the points of a line or a ring.
func checkChain(chain geom.Sequence, isRing bool) error {
	switch n := chain.Length(); {
	case isRing && n < 4:
		return fmt.Errorf("a ring needs at least 4 points, and has %d", n)
	case isRing && chain.GetXY(0) != chain.GetXY(n-1):
		return errors.New("the ring does not end at its first point")
	case n == 1:
		return errors.New("a line needs at least 2 points")
	default:
		return nil
	}
}

var errTooManyPoints = fmt.Errorf("%w: a geometry has more than %d points", ErrLimit, maxPoints)

func swapAxes(p geom.XY) geom.XY { return geom.XY{X: p.Y, Y: p.X} }

// Term returns g as a literal, in the syntax and the reference system that it came in.
func (g *Geometry) Term() rdf.Term {
	switch {
	case g.geoJSON:
		text, _ := g.shape.MarshalJSON() // only a number that is not finite could fail
		return rdf.TypedLiteral(string(text), GeoJSON)
	case g.latitudeFirst:
		return rdf.TypedLiteral("<"+EPSG4326+"> "+g.shape.TransformXY(swapAxes).AsText(), WKT)
	default:
		return rdf.TypedLiteral(g.shape.AsText(), WKT)
	}
}

// AsWKT returns g to be written as WKT.
func (g *Geometry) AsWKT() *Geometry { return form{latitudeFirst: g.latitudeFirst}.of(g.shape) }

// AsGeoJSON returns g to be written as GeoJSON, which is always in CRS84.
func (g *Geometry) AsGeoJSON() *Geometry { return form{geoJSON: true}.of(g.shape) }

// ReferenceSystem returns CRS84 or EPSG4326.
func (g *Geometry) ReferenceSystem() string {
	if g.latitudeFirst {
		return EPSG4326
	}
	return CRS84
}

// Points returns how many vertices g has.
func (g *Geometry) Points() int { return g.points }

// IsEmpty reports whether g has no points.
func (g *Geometry) IsEmpty() bool { return g.points == 0 }

// Dimension returns 0 for points, 1 for lines and 2 for polygons, and for a collection the highest.
func (g *Geometry) Dimension() int { return g.shape.Dimension() }

// Box is a range of longitudes and one of latitudes.
type Box struct{ West, South, East, North float64 }

// Point returns the geometry of a longitude and a latitude.
func Point(longitude, latitude float64) (*Geometry, error) {
	return Box{longitude, latitude, longitude, latitude}.Geometry()
}

// Geometry returns the box as a polygon, or as a line or a point if it has no area.
func (b Box) Geometry() (*Geometry, error) {
	low, high := geom.XY{X: b.West, Y: b.South}, geom.XY{X: b.East, Y: b.North}
	if err := cmp.Or(checkRange(low), checkRange(high)); err != nil {
		return nil, err
	}
	if !(b.West <= b.East && b.South <= b.North) {
		return nil, fmt.Errorf("the box from %g to %g north, and from %g to %g east, ends before it starts", b.South, b.North, b.West, b.East)
	}
	return form{}.of(geom.NewEnvelope(low, high).AsGeometry()), nil
}

// Bounds returns the least box around g, with longitudes as they were written. An empty geometry has none.
func (g *Geometry) Bounds() (Box, bool) {
	low, high, ok := g.box.MinMaxXYs()
	return Box{low.X, low.Y, high.X, high.Y}, ok
}

// Envelope returns Bounds as a polygon, or as a line or a point if it has no area.
func (g *Geometry) Envelope() (*Geometry, error) { return g.of(g.box.AsGeometry().ForceCCW()), nil }

// Centroid returns g's centre of mass in the plane of longitude and latitude.
func (g *Geometry) Centroid() (*Geometry, error) {
	return g.derive(func() (geom.Geometry, error) {
		centre, ok := g.shape.Centroid().XY()
		if !ok {
			return geom.Point{}.AsGeometry(), nil
		}
		// Rounding can put it just outside the bounds. Farther out, areas have cancelled each other.
		low, high, _ := g.box.MinMaxXYs()
		inside := geom.XY{X: min(max(centre.X, low.X), high.X), Y: min(max(centre.Y, low.Y), high.Y)}
		if inside.Sub(centre).Length() < 1e-9 {
			return inside.AsPoint().AsGeometry(), nil
		}
		return geom.Geometry{}, errors.New("the polygon has no area, or crosses itself")
	})
}

// ConvexHull returns the least convex shape around g, in the same plane.
func (g *Geometry) ConvexHull() (*Geometry, error) {
	return g.derive(func() (geom.Geometry, error) { return g.shape.ConvexHull(), nil })
}

// Boundary returns the rings of polygons and the ends of lines.
func (g *Geometry) Boundary() (*Geometry, error) {
	return g.derive(func() (geom.Geometry, error) { return g.shape.Boundary(), nil })
}

func (g *Geometry) derive(work func() (geom.Geometry, error)) (*Geometry, error) {
	shape, err := guarded(work)
	if err != nil {
		return nil, err
	}
	return g.of(shape), nil
}

// guarded runs a call of simplefeatures, which panics at some degenerate shapes.
func guarded[T any](work func() (T, error)) (result T, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the shape is degenerate: %.100v", cause)
		}
	}()
	return work()
}
