package expr

import (
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file tells a planner how close two geometries must be for a condition to hold.

// Proximity says that two geometries are within some reach of each other.
type Proximity struct {
	Geometries [2]syntax.Expr
	geometry.Reach
}

// MetresIn returns the size of a unit of length.
func MetresIn(unitIRI string) (metres float64, isLength bool) {
	u, known := units[unitIRI]
	return u.size, known && u.quantity == ofLength
}

// geoCallOf returns the name and the arguments of a well-formed call of a GeoSPARQL function, or "".
func geoCallOf(x syntax.Expr) (name string, args []syntax.Expr) {
	call, isCall := x.(*syntax.Function)
	if !isCall {
		return "", nil
	}
	name, isGeo := strings.CutPrefix(call.IRI.Value(), geofNamespace)
	if _, err := functionOf(call); err != nil || !isGeo {
		return "", nil
	}
	return name, call.Args
}

// reachOf returns that of so many of the unit which some last arguments name, or of metres if there are none.
func reachOf(number float64, last []syntax.Expr) (_ geometry.Reach, ok bool) {
	u := unit{ofLength, 1}
	if len(last) > 0 {
		name, _ := last[0].(syntax.Const)
		u = units[name.Term.Value()]
	}
	if u.quantity == ofAngle {
		return geometry.Reach{Degrees: number * u.size}, true
	}
	return geometry.Reach{Metres: number * u.size}, u.size > 0 && u.quantity == ofLength
}

// WithinDistance returns what follows if an expression is at most some number, provided that it is a distance.
func WithinDistance(x syntax.Expr, most float64) (_ Proximity, isDistance bool) {
	name, args := geoCallOf(x)
	if name != "distance" && name != "metricDistance" {
		return Proximity{}, false
	}
	reach, ok := reachOf(most, args[2:])
	return Proximity{[2]syntax.Expr(args), reach}, ok
}

// Meeting returns what follows if an expression is true, provided that it is a relation which needs a shared point.
// Two empty geometries are equal without one, so that holds only if one of them is known to have a point, as hasPoint says.
func Meeting(x syntax.Expr, hasPoint func(syntax.Expr) bool) (p Proximity, needsPoint bool) {
	switch name, args := geoCallOf(x); {
	case name == "sfEquals" && !slices.ContainsFunc(args, hasPoint), name == "rcc8dc":
		return p, false
	case geoRelations[name] != nil, name == "sfEquals", name == "sfIntersects", name == "sfCrosses", name == "sfOverlaps":
		p.Geometries = [2]syntax.Expr(args)
	default:
		return p, false
	}
	for i, side := range p.Geometries {
		if centre, reach, isBuffer := bufferOf(side); isBuffer {
			p.Geometries[i], p.Reach = centre, reach
			break
		}
	}
	return p, true
}

// bufferOf recognises a buffer with a constant radius. The reach allows for the way in which it is drawn.
func bufferOf(x syntax.Expr) (centre syntax.Expr, reach geometry.Reach, ok bool) {
	const allowance = 1.01
	name, args := geoCallOf(x)
	if name != "buffer" && name != "metricBuffer" {
		return nil, reach, false
	}
	radius, _ := args[1].(syntax.Const)
	class, number := xsd.Position(radius.Term)
	reach, ok = reachOf(allowance*number, args[2:])
	return args[0], reach, ok && class == xsd.ClassNumber
}
