package search

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	hasGeometry        rdf.Term = "<http://www.opengis.net/ont/geosparql#hasGeometry>"
	hasDefaultGeometry rdf.Term = "<http://www.opengis.net/ont/geosparql#hasDefaultGeometry>"
	latitude           rdf.Term = "<http://www.w3.org/2003/01/geo/wgs84_pos#lat>"
	longitude          rdf.Term = "<http://www.w3.org/2003/01/geo/wgs84_pos#long>"
	// ownersTogether is how many geometries' features one scan looks for.
	ownersTogether = 4096
)

// Circles yields the radii, in metres, within which to look in turn for the nearest of something. They end below a limit.
func Circles(limit float64) iter.Seq[float64] {
	const first, growth = 250, 4
	return func(yield func(float64) bool) {
		for metres := float64(first); metres < limit && yield(metres); {
			metres *= growth
		}
	}
}

// Places is a search for the things that lie in a circle or a box.
//
// A thing's place is its geo:asWKT or geo:asGeoJSON, that of its geo:hasGeometry or geo:hasDefaultGeometry, or its wgs84 lat and long.
// A geometry that belongs to a feature is not itself a thing.
type Places struct {
	// Area is the centre of a circle, or a box.
	Area     *geometry.Geometry
	Relation Relation
	// Radius is that of a circle, in units of so many metres as Unit says.
	Radius, Unit float64
	Limit        int64
}

// Relation is how a place must lie to the area of a search.
type Relation int

// A place is near if some of it is within the radius. It is within a box if all of it is, and meets the box if some is.
const (
	Near Relation = iota
	Within
	Meets
)

// Run returns the things, nearest first, with their distances in the radius's unit.
func (p *Places) Run(ctx context.Context, in Scope) ([]Hit, error) {
	metres := p.Radius * p.Unit
	if p.Limit != NoLimit && in.Apart != ByGraph && in.Source.HasIndex(cue.Cells) {
		for smaller := range Circles(min(metres, geometry.HalfWayRound)) {
			if hits, err := p.within(ctx, in, smaller); err != nil || int64(len(hits)) == p.Limit {
				return hits, err
			}
		}
	}
	return p.within(ctx, in, metres)
}

// survey is one pass of a search for places.
type survey struct {
	*Places
	in     Scope
	metres float64
	boxes  []geometry.Box
}

// distances has the least for each subject in each graph.
type distances map[rdf.Quad]float64

func (d distances) note(subject rdf.Quad, distance float64) {
	if known, ok := d[subject]; !ok || distance < known {
		d[subject] = distance
	}
}

func subjectOf(q rdf.Quad) rdf.Quad { return rdf.Quad{S: q.S, G: q.G} }

func (p *Places) within(ctx context.Context, in Scope, metres float64) ([]Hit, error) {
	s := &survey{Places: p, in: in, metres: metres, boxes: p.Area.Around(geometry.Reach{Metres: metres})}
	things := distances{}
	err := s.addPairs(ctx, things)
	if err == nil {
		err = s.addFeatures(ctx, things)
	}
	if err != nil {
		return nil, err
	}
	hits := make([]Hit, 0, len(things))
	for thing, distance := range things {
		hits = append(hits, Hit{thing, distance / cmp.Or(p.Unit, 1)})
	}
	return in.first(hits, p.Limit, cmp.Compare[float64]), nil
}

// offer notes a subject if its place is wanted. A place that cannot be compared is not.
func (s *survey) offer(ctx context.Context, into distances, subject rdf.Quad, place *geometry.Geometry) (err error) {
	var distance float64
	var wanted bool
	switch {
	case place == nil:
	case s.Relation == Near:
		distance, err = s.Area.Distance(place, ctx.Err)
		wanted = distance <= s.metres
	case s.Relation == Within:
		var matrix geometry.Matrix
		matrix, err = place.Relate(s.Area)
		wanted = matrix.Matches("**F**F***")
	default:
		wanted, err = place.Intersects(s.Area)
	}
	switch {
	case errors.Is(err, geometry.ErrLimit):
		return fault.Mark(expr.ErrLimit, err)
	case err != nil || !wanted:
		return ctx.Err()
	}
	subject, err = s.in.keep(ctx, subject, 0)
	into.note(subject, distance)
	return err
}

// addFeatures adds the things that have a geometry.
func (s *survey) addFeatures(ctx context.Context, things distances) error {
	shapes := distances{}
	req := source.Request{Triples: triplesWith(geometry.AsWKT, geometry.AsGeoJSON), Clue: source.NewClue(cue.Cells, []cue.Clause{geometry.Sought(s.boxes)}, false)}
	if err := s.in.each(ctx, req, func(q rdf.Quad) error { return s.offer(ctx, shapes, subjectOf(q), geometry.Of(q.O)) }); err != nil {
		return err
	}
	if stats := s.in.Stats; stats != nil {
		// An explanation names one index, which is to be that of the geometries.
		defer stats.Index.Store(stats.Index.Load())
	}
	owned := map[rdf.Quad]bool{}
	for some := range slices.Chunk(subjectsOf(shapes), ownersTogether) {
		var owners source.Request
		for _, shape := range some {
			owners.Triples = append(owners.Triples, source.Triple{P: hasGeometry, O: shape}, source.Triple{P: hasDefaultGeometry, O: shape})
		}
		err := s.in.each(ctx, owners, func(q rdf.Quad) error {
			distance, found := shapes[rdf.Quad{S: q.O, G: q.G}]
			if !found {
				return nil
			}
			q, err := s.in.keep(ctx, q, 0)
			things.note(subjectOf(q), distance)
			owned[rdf.Quad{S: q.O, G: q.G}] = true
			return err
		})
		if err != nil {
			return err
		}
	}
	for shape, distance := range shapes {
		if !owned[shape] {
			things.note(shape, distance)
		}
	}
	return nil
}

func subjectsOf[T any](byQuad map[rdf.Quad]T) []rdf.Term {
	subjects := source.Subject.OfEach(slices.Collect(maps.Keys(byQuad)))
	slices.Sort(subjects)
	return slices.Compact(subjects)
}

// addPairs reads a band of latitudes and one of longitudes, from the order of numbers, and adds the things that are in both.
func (s *survey) addPairs(ctx context.Context, things distances) error {
	south, north := s.boxes[0].South, s.boxes[0].North
	latitudes := map[rdf.Quad][]float64{}
	req := source.Request{Triples: triplesWith(latitude), Objects: append(unordered(), between(south, north))}
	err := s.in.each(ctx, req, func(q rdf.Quad) error {
		degrees := degreesOf(q.O)
		if !(south <= degrees && degrees <= north) {
			return nil
		}
		subject, err := s.in.keep(ctx, subjectOf(q), 0)
		latitudes[subject] = append(latitudes[subject], degrees)
		return err
	})
	if err != nil || len(latitudes) == 0 {
		return err
	}
	req = source.Request{Triples: triplesWith(longitude), Objects: unordered()}
	for _, box := range s.boxes {
		// Some data counts longitudes up to 360.
		req.Objects = append(req.Objects, between(box.West, box.East), between(box.West+360, box.East+360), between(box.West-360, box.East-360))
	}
	if len(latitudes) <= source.MaxSubjects {
		req.Among, req.AmongAt = subjectsOf(latitudes), source.Subject
	}
	return s.in.each(ctx, req, func(q rdf.Quad) error {
		for _, degrees := range latitudes[subjectOf(q)] {
			point, _ := geometry.Point(degreesOf(q.O), degrees) // a pair that is off the map is nowhere
			if err := s.offer(ctx, things, subjectOf(q), point); err != nil {
				return err
			}
		}
		return nil
	})
}

// unordered returns the ranges of the coordinates that are not in the order of numbers. They are strings, and numbers with
// white space around them, which are ill-formed but common in data that was written as XML.
func unordered() []source.Range {
	ranges := []source.Range{anyString}
	for _, space := range []string{" ", "\t", "\r", "\n"} {
		ranges = append(ranges, source.Range{Prefix: space}, source.Range{Suffix: space})
	}
	return ranges
}

// between has a margin for an xsd:float, whose value is not quite what it spells.
func between(least, most float64) source.Range {
	const margin = 1e-4
	return source.Range{Min: xsd.NewDouble(least - margin).Term(), Max: xsd.NewDouble(most + margin).Term()}
}

// degreesOf reads a number, or a string that spells one. It returns NaN for any other term.
func degreesOf(t rdf.Term) float64 {
	degrees, err := strconv.ParseFloat(strings.TrimSpace(t.Value()), 64)
	if err != nil || t.Kind() != rdf.KindLiteral {
		return math.NaN()
	}
	return degrees
}
