package expr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

const geofNamespace = "http://www.opengis.net/def/function/geosparql/"

// geoCall is one evaluation of a GeoSPARQL function, whose arguments are one or two geometries and then other values.
type geoCall struct {
	*built
	a, b   *geometry.Geometry
	others []*value
}

// geoWork returns an error where the user should hear why there is no value.
type geoWork func(c *geoCall) (*value, error)

// geoFunctions lists GeoSPARQL's. They all stay at the asking node, which can warn of a malformed literal in the data.
func geoFunctions() map[string]function {
	table := map[string]function{}
	add := func(name string, geometries, least, most int, work geoWork) {
		table[name] = local(least, most, onGeometries("geof:"+name, geometries, work))
	}
	for name, patterns := range geoRelations {
		add(name, 2, 2, 2, related(func(*geoCall) []string { return patterns }))
	}
	add("sfIntersects", 2, 2, 2, intersects(true))
	add("sfDisjoint", 2, 2, 2, intersects(false))
	add("ehDisjoint", 2, 2, 2, intersects(false))
	add("sfEquals", 2, 2, 2, related(equalPatterns))
	add("sfCrosses", 2, 2, 2, related(crossingPatterns))
	add("sfOverlaps", 2, 2, 2, related(overlappingPatterns))
	add("relate", 2, 3, 3, relateByPattern)

	add("distance", 2, 3, 3, distance)
	add("metricDistance", 2, 2, 2, distance)
	add("buffer", 1, 3, 3, buffer)
	add("metricBuffer", 1, 2, 2, buffer)
	for name, work := range map[string]geoWork{"Area": area, "Length": geodesicLength, "Perimeter": geodesicLength} {
		add(strings.ToLower(name), 1, 1, 2, work)
		add("metric"+name, 1, 1, 1, work)
	}

	type shape = geometry.Geometry
	for name, derive := range map[string]func(*shape) (*shape, error){
		"envelope": (*shape).Envelope, "centroid": (*shape).Centroid, "convexHull": (*shape).ConvexHull, "boundary": (*shape).Boundary,
	} {
		add(name, 1, 1, 1, func(c *geoCall) (*value, error) { return c.geometry(derive(c.a)) })
	}
	for name, combine := range map[string]func(a, b *shape) (*shape, error){
		"union": (*shape).Union, "intersection": (*shape).Intersection, "difference": (*shape).Difference, "symDifference": (*shape).SymmetricDifference,
	} {
		add(name, 2, 2, 2, func(c *geoCall) (*value, error) { return c.geometry(combine(c.a, c.b)) })
	}
	for name, work := range geoProperties {
		add(name, 1, 1, 1, work)
	}
	return table
}

func onGeometries(name string, geometries int, work geoWork) builder {
	return func(env *Env, args []node) evaluator {
		var constants [2]*geometry.Geometry
		for i, arg := range args[:geometries] {
			if arg.constant {
				constants[i] = env.geometryOf(arg.eval(nil))
			}
		}
		var call geoCall
		return variadic(func(out *built, values []*value) *value {
			shapes := constants
			for i, v := range values[:geometries] {
				if !args[i].constant {
					shapes[i] = env.geometryOf(v)
				}
				if shapes[i] == nil || env.err != nil {
					return nil
				}
			}
			call = geoCall{out, shapes[0], shapes[1], values[geometries:]}
			result, err := work(&call)
			if err != nil {
				env.reportGeometry(name+" gives no value", err)
				return nil
			}
			return result
		})(env, args)
	}
}

// reportGeometry fails the request for a limit or an interruption, and otherwise warns.
func (e *Env) reportGeometry(subject string, err error) {
	if e.Interrupt != nil {
		e.fail(e.Interrupt())
	}
	if errors.Is(err, geometry.ErrLimit) {
		e.fail(fault.Mark(ErrLimit, fmt.Errorf("%s: %w", subject, err)))
	}
	if e.err == nil {
		e.warn("%s: %v", subject, err)
	}
}

// geometryCache keeps large geometries, since a join brings each of them many times.
type geometryCache struct {
	parsed map[rdf.Term]*geometry.Geometry
	bytes  int
}

// geometryOf returns nil for a value that is no geometry.
func (e *Env) geometryOf(v *value) *geometry.Geometry {
	const (
		largeLiteral = 128
		// pointBytes is about what a point takes, with its edge in a tree.
		pointBytes, maxBytes = 200, 32 << 20
	)
	if v == nil {
		return nil
	}
	t, cache := v.asTerm(), &e.geometries
	if g := cache.parsed[t]; g != nil {
		return g
	}
	g, err := geometry.Parse(t)
	if err != nil {
		e.reportGeometry(fmt.Sprintf("%.60q is no geometry", v.text), err)
		return nil
	}
	if len(t) > largeLiteral {
		if cache.parsed == nil || cache.bytes > maxBytes {
			*cache = geometryCache{parsed: map[rdf.Term]*geometry.Geometry{}}
		}
		cache.parsed[clone(t)] = g
		cache.bytes += len(t) + pointBytes*g.Points()
	}
	return g
}

func (c *geoCall) geometry(g *geometry.Geometry, err error) (*value, error) {
	if err != nil {
		return nil, err
	}
	t := g.Term()
	if !c.env.allows("a geof: function", len(t)) {
		return nil, nil
	}
	return c.setTerm(t), nil
}

func (c *geoCall) double(f float64, err error) (*value, error) {
	return c.out.setNumber(xsd.NewDouble(f), true), err
}

var geoProperties = map[string]geoWork{
	"asWKT":     func(c *geoCall) (*value, error) { return c.geometry(c.a.AsWKT(), nil) },
	"asGeoJSON": func(c *geoCall) (*value, error) { return c.geometry(c.a.AsGeoJSON(), nil) },
	"isEmpty":   func(c *geoCall) (*value, error) { return boolean(c.a.IsEmpty()), nil },
	"dimension": func(c *geoCall) (*value, error) { return c.out.setInteger(int64(c.a.Dimension())), nil },
	"getSRID": func(c *geoCall) (*value, error) {
		return c.setTerm(rdf.TypedLiteral(c.a.ReferenceSystem(), rdf.IRI(xsdNamespace+"anyURI"))), nil
	},
	"minX": bound(0), "minY": bound(1), "maxX": bound(2), "maxY": bound(3),
}

// bound gives a side of the bounds. X is the literal's first axis.
func bound(side int) geoWork {
	return func(c *geoCall) (*value, error) {
		box, ok := c.a.Bounds()
		sides := [...]float64{box.West, box.South, box.East, box.North}
		if c.a.ReferenceSystem() == geometry.EPSG4326 {
			sides = [...]float64{box.South, box.West, box.North, box.East}
		}
		return c.out.setNumber(xsd.NewDouble(sides[side]), ok), nil
	}
}
