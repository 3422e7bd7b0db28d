package geometry

import (
	"math"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file files geometries under cells of the map. The whole map is the cell "c", and each cell has four quarters, whose names
// add a digit to its own. So the cells within one are those with its name as a prefix. What Cues returns is part of the storage format.

const (
	// finestLevel has cells of about 10 by 5 metres.
	finestLevel = 22
	// A geometry's box is filed under the smallest cells of which filedAcross span it each way, and looked for in those of which soughtAcross do.
	filedAcross, soughtAcross = 2, 5
	// slack, in degrees, is above any rounding of a coordinate.
	slack = 1e-9
	// minDegree is the length of a degree of latitude at the equator. No way has more degrees of latitude to the metre.
	minDegree = equatorRadius * (1 - eccentricity2) * radiansPerDegree
)

// HalfWayRound is above the metres between any two points.
const HalfWayRound = 180 * equatorRadius * radiansPerDegree

// Unplaced is the cue of an object that should be a geometry, and to which a distance may have no value.
const Unplaced = "?"

// The properties of GeoSPARQL whose objects are geometries.
const (
	AsWKT     rdf.Term = "<http://www.opengis.net/ont/geosparql#asWKT>"
	AsGeoJSON rdf.Term = "<http://www.opengis.net/ont/geosparql#asGeoJSON>"
)

// HasGeometries reports whether a predicate is one of those.
func HasGeometries(predicate rdf.Term) bool { return predicate == AsWKT || predicate == AsGeoJSON }

// Of returns a term's geometry, or nil if it has none. It is quicker than Parse for a term that does not look like one.
func Of(t rdf.Term) *Geometry {
	if t.Kind() != rdf.KindLiteral || !strings.ContainsAny(string(t), "([") {
		return nil
	}
	g, err := Parse(t)
	if err != nil || g.IsEmpty() {
		return nil
	}
	return g
}

// Cues returns those of a quad's object, in order and each once: its cells, and Unplaced only under AsWKT and AsGeoJSON.
func Cues(predicate, object rdf.Term) (cues []string) {
	g := Of(object)
	if HasGeometries(predicate) && (g == nil || !g.IsWithinOneTurn()) {
		cues = append(cues, Unplaced)
	}
	if g == nil {
		return cues
	}
	bounds, _ := g.Bounds()
	for _, box := range bounds.onMap() {
		cues = append(cues, box.cells(filedAcross)...)
	}
	slices.Sort(cues)
	return slices.Compact(cues)
}

// IsWithinOneTurn reports whether no longitude is beyond 180 degrees, so that g need not be cut to be compared.
func (g *Geometry) IsWithinOneTurn() bool {
	box, _ := g.Bounds()
	return -180 <= box.West && box.East <= 180
}

// onMap returns one or two boxes, with longitudes from -180 to 180, that have the same places.
func (b Box) onMap() []Box {
	b.South, b.North = max(b.South, -90), min(b.North, 90)
	if !(b.East-b.West < 360) {
		return []Box{{-180, b.South, 180, b.North}}
	}
	turns := 360 * math.Floor((b.West+180)/360)
	b.West, b.East = b.West-turns, b.East-turns
	if b.East < 180 {
		return []Box{b}
	}
	return []Box{{b.West, b.South, 180, b.North}, {-180, b.South, b.East - 360, b.North}}
}

// Reach is how far from a geometry something may lie. At most one field is set.
type Reach struct {
	// Metres are on the ellipsoid, and Degrees in the plane of longitude and latitude.
	Metres, Degrees float64
}

// Around returns one or two boxes on the map that have every point within reach of g, which must not be empty. Both have the same latitudes.
func (g *Geometry) Around(r Reach) []Box {
	b, _ := g.Bounds()
	// A distance may be off by the precision of its search, and by rounding.
	metres := 1.0001*max(r.Metres, 0) + 2*precision
	degrees := max(r.Degrees, 0) + slack
	up := degrees + metres/minDegree
	b.South, b.North = b.South-up, b.North+up
	// The way stays between those latitudes, and there no parallel has shorter degrees than the one nearest to a pole.
	sideways := 180.0
	if nearestToPole := max(b.North, -b.South); nearestToPole < 90 {
		sideways = degrees + metres/(minDegree*math.Cos(nearestToPole*radiansPerDegree))
	} else if r.Degrees > 0 {
		sideways = degrees
	}
	b.West, b.East = b.West-sideways, b.East+sideways
	return b.onMap()
}

// Sought returns a clause that every geometry meets which has a point in one of some boxes on the map.
func Sought(boxes []Box) cue.Clause {
	var clause cue.Clause
	around := map[string]bool{}
	for _, box := range boxes {
		for _, cell := range box.cells(soughtAcross) {
			clause = append(clause, cue.Pattern{Fit: cue.Prefix, Text: cell})
			for end := len(cell) - 1; end > 0 && !around[cell[:end]]; end-- {
				around[cell[:end]] = true
				clause = append(clause, cue.Pattern{Fit: cue.Exact, Text: cell[:end]})
			}
		}
	}
	return clause
}

// cells returns the smallest that cover a box on the map with at most so many each way.
func (b Box) cells(across int) (cells []string) {
	place := func(degrees, half float64) int {
		return min(max(int((degrees+half)/(2*half)*(1<<finestLevel)), 0), 1<<finestLevel-1)
	}
	west, east, south, north := place(b.West, 180), place(b.East, 180), place(b.South, 90), place(b.North, 90)
	level := finestLevel
	for ; east-west >= across || north-south >= across; level-- {
		west, east, south, north = west/2, east/2, south/2, north/2
	}
	for x := west; x <= east; x++ {
		for y := south; y <= north; y++ {
			name := append(make([]byte, 0, 1+finestLevel), 'c')
			for bit := level - 1; bit >= 0; bit-- {
				name = append(name, byte('0'+x>>bit&1+2*(y>>bit&1)))
			}
			cells = append(cells, string(name))
		}
	}
	return cells
}
