package expr

import (
	"errors"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

var shapes = strings.NewReplacer(
	"SQUARE", `"POLYGON((0 0,2 0,2 2,0 2,0 0))"^^geo:wktLiteral`,
	"CORNER", `'{"type":"Polygon","coordinates":[[[0,0],[1,0],[1,1],[0,1],[0,0]]]}'^^geo:geoJSONLiteral`,
	"BERLIN", `"<http://www.opengis.net/def/crs/EPSG/0/4326> POINT(52.52 13.405)"^^geo:wktLiteral`,
	"PARIS", `"POINT(2.3522 48.8566)"^^geo:wktLiteral`,
)

func TestGeoSPARQL(t *testing.T) {
	expectAll(t, shapes.Replace(`
		geof:sfWithin(CORNER, SQUARE) → true
		geof:sfContains(CORNER, SQUARE) → false
		geof:sfWithin("POINT(0 1)", SQUARE) → false
		geof:sfTouches("POINT(0 1)", SQUARE) → true
		geof:sfIntersects("POINT(0 1)", SQUARE) → true
		geof:sfDisjoint(PARIS, SQUARE) → true
		geof:sfCrosses("LINESTRING(1 1,3 3)", SQUARE) → true
		geof:sfCrosses("LINESTRING(0 0,2 2)", "LINESTRING(1 1,3 3)") → false
		geof:sfOverlaps("LINESTRING(0 0,2 2)", "LINESTRING(1 1,3 3)") → true
		geof:sfOverlaps(CORNER, SQUARE) → false
		geof:sfEquals(BERLIN, "POINT(13.405 52.52)") → true
		geof:sfEquals(""^^geo:wktLiteral, "POINT EMPTY") → true
		geof:ehCoveredBy(CORNER, SQUARE) && geof:rcc8tpp(CORNER, SQUARE) && !geof:rcc8ntpp(CORNER, SQUARE) → true
		geof:relate(SQUARE, CORNER, "212F11FF2") → true
		ROUND(geof:distance(BERLIN, PARIS, unit:KiloM)) → 8.8E2
		ROUND(geof:distance(BERLIN, PARIS, uom:metre)) = ROUND(geof:metricDistance(PARIS, BERLIN)) → true
		geof:distance("POINT(5 6)", SQUARE, uom:degree) → 5.0E0
		geof:distance("POINT EMPTY", SQUARE, uom:metre) → error
		geof:sfWithin(PARIS, geof:buffer(BERLIN, 890, unit:KiloM)) → true
		geof:sfWithin(PARIS, geof:metricBuffer(BERLIN, 870000)) → false
		geof:sfEquals(geof:buffer(SQUARE, -0.5, uom:degree), "POLYGON((.5 .5,1.5 .5,1.5 1.5,.5 1.5,.5 .5))") → true
		ROUND(geof:area(CORNER, unit:KiloM2)) → 1.2309E4
		ROUND(geof:area(CORNER, "http://qudt.org/vocab/unit/KiloM"^^xsd:anyURI)) → 1.2309E4
		ROUND(geof:length("LINESTRING(0 0,0 1)", uom:nauticalMile)) → 6.0E1
		geof:centroid(CORNER) → '{"type":"Point","coordinates":[0.5,0.5]}'^^geo:geoJSONLiteral
		geof:centroid(BERLIN) → BERLIN
		geof:asGeoJSON(BERLIN) → '{"type":"Point","coordinates":[13.405,52.52]}'^^geo:geoJSONLiteral
		geof:envelope("LINESTRING(0 2,2 0)") → SQUARE
		geof:sfEquals(geof:intersection(SQUARE, CORNER), CORNER) → true
		geof:isEmpty(geof:difference(CORNER, SQUARE)) → true
		geof:minX(BERLIN) → 5.252E1
		geof:getSRID(PARIS) → "http://www.opengis.net/def/crs/OGC/1.3/CRS84"^^xsd:anyURI`))
}

func TestGeoSPARQLSaysWhyThereIsNoValue(t *testing.T) {
	for text, want := range map[string]string{
		`geof:sfWithin(?a, SQUARE)`:                                 `"POINT(1,2)" is no geometry: at character 8, expected a number`,
		`geof:area("POINT(1 2)"^^<x:wkt>)`:                          "its datatype is <x:wkt>",
		`geof:distance(PARIS, BERLIN, uom:furlong)`:                 "furlong\" is not a unit",
		`geof:area("POLYGON((0 0,1 0,1 1,0 0),(5 5,9 5,9 9,5 5))")`: "holes are larger",
		`geof:relate(PARIS, BERLIN, "T*")`:                          "is not nine of",
		`geof:sfWithin("POLYGON((0 0,1 1,1 0,0 1,0 0))", SQUARE)`:   "is not valid",
	} {
		var warnings []string
		env := &Env{Warn: func(warning string) { warnings = append(warnings, warning) }}
		if got := compile(t, env, shapes.Replace(text))(`"POINT(1,2)"`); got != "" || env.Err() != nil || len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%s gives %q, warns %q, and fails with %v", text, got, warnings, env.Err())
		}
	}
	env := new(Env)
	compile(t, env, `geof:metricBuffer(?a, 1)`)(rdf.Literal("LINESTRING(" + strings.Repeat("0 0,170 0,170 60,", 200) + "0 0)"))
	if !errors.Is(env.Err(), ErrLimit) {
		t.Errorf("a buffer past its limit ends in %v", env.Err())
	}
}
